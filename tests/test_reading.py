import pandas as pd
import pytest

from dkqs import read_tables

ROWS = [(L, 0.5 + i / 100, (i * i + 1) / 1000 * L, 0.001 * (i + 1)) for L in (16, 32) for i in range(4)]
CLEAN = pd.DataFrame(ROWS, columns=["L", "p", "y", "dy"]).astype(float)


def lines(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


CSV, DAT = lines("{},{},{},{}"), lines("  {}   {} {}\t{}")
FORMS = {
    "csv": "L,p,y,dy\n" + CSV,
    "no header": CSV,
    "semicolons and decimal commas": "sep=;\nL;p;y;dy;\n"
    + lines("{};{};{};{};").replace(".", ",")
    + ";;;;\n",
    "tabs and decimal commas": "l\tP\tY\tDY\n" + lines("{}\t{}\t{}\t{}").replace(".", ","),
    "quoted decimal commas": '"L","p","y","dy"\n' + lines('"{}","{}","{}","{}"').replace(".", ","),
    "spaces and decimal commas": DAT.replace(".", ","),
    "spaces after commas": "L, p, y, dy\n" + lines("{}, {}, {}, {}"),
    "other order, and a text column": "run,dy,y,p,Size\n" + lines("first try,{3},{2},{1},{0}"),
    "L last, no header": lines("{1} {2} {3} {0}"),
    "title": "Run 3 of 2024, été\n\nL,p,y,dy\n" + CSV,
    "title, no header": "My measurements\n" + DAT,
    "comments and gaps": "# run 7\n# p y dy L\n"
    + lines("{1} {2} {3} {0} # fine", ROWS[:4])
    + "\n\n"
    + lines("{1} {2} {3} {0}", ROWS[4:]),
    "commented header of a csv": "#dy,y,p,L\n" + lines("{3},{2},{1},{0}"),
    "blocks": "# L = 16\n" + lines("{1} {2} {3}", ROWS[:4]) + "\n# L = 32\n" + lines("{1} {2} {3}", ROWS[4:]),
    "joined files": "L,p,y,dy\n"
    + lines("{},{},{},{}", ROWS[:4])
    + "L,p,y,dy\n"
    + lines("{},{},{},{}", ROWS[4:]),
    "fortran": lines("{:.6E} {:.6E} {:.6E} {:.6E}").replace("E", "D"),
    "named observable": "L,p,rho,rho_err\n" + CSV,
    "pandas": CLEAN.to_csv(),
}


def read(tmp_path, content, name="data.txt", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_tables(tmp_path / name, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, FORMS[form]), CLEAN, rtol=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert read(tmp_path, FORMS["title"].replace("\n", end).encode(encoding)).equals(CLEAN)


def test_parquet_and_named_columns(tmp_path):
    content = (
        CLEAN.rename(columns={"p": "T", "y": "M", "dy": "noise"}).assign(other=1).set_index("L").to_parquet()
    )
    assert read(tmp_path, content, columns={"p": "t", "y": "M", "dy": "noise"}).equals(CLEAN)
    assert read(tmp_path, lines("{2} 7 {3} {1} {0}"), columns={"L": 5, "p": 4, "y": 1, "dy": 3}).equals(CLEAN)


@pytest.mark.parametrize("pattern", ["order_L{}.dat", "run2_l={}_T3.txt", "paramL0{}", "data{}.dat"])
def test_one_file_a_size(tmp_path, pattern):
    for L, rows in ((16, ROWS[:4]), (32, ROWS[4:])):
        (tmp_path / pattern.format(L)).write_text("# ['loop.py', 'DATA/']\n" + lines("{1} {2} {3}", rows))
    assert read_tables(sorted(tmp_path.iterdir())).equals(CLEAN)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("L,p,y\n16,0.5,1\n16,0.6,nan\n", "line 3: 'nan' is not a finite number"),
        ("L,p,y\n16,0.5,\n16,0.6,1\n", "line 2: column 3 is empty"),
        ("16 0.5x 0.1\n16 0.6 0.2\n", "line 1: '0.5x'"),
        (DAT + "32 0.6\n", "line 9: 2 fields"),
        (DAT + "Total\n", "line 9: 1 fields"),
        ("L,p,y\n16,0,5,0,3\n", "line 2: 5 fields"),
        ("L;p;y\n16;0,5;0,3\n1.024;0,5;0,2\n", "line 3: '1.024' and '0,5' have different decimal marks"),
        ("L p y\n16.5 0.5 0.3\n", "line 2: L must be a whole number"),
        ("L,p,y,dy\n16,0.5,1,0.1\n16,0.6,1,0\n", "line 3: dy must be positive"),
        ("L,T,M,E\n" + CSV, "line 1: none of the columns L, T, M, E is known to be p"),
        (lines("{0} {1} {2} {3} 0.5"), "line 1: there is no header for the 5 columns"),
        (lines("{0} {1} {3} {2}"), "line 1: .* do not look like p, y, dy"),
        (lines("{1} {2}", ROWS[:4]) + "\n" + lines("{1} {2}", ROWS[4:]), "line 5: put a comment"),
        (lines("{1} {2}", ROWS[:4]), "L is in no column"),
        ("p,y,L\n0.4,1,16\n#DIV/0!,1,16\n", "line 3: '#DIV/0!'"),
        ("# L p y\n16 0.4 1\n# L y p\n32 1 0.4\n", "line 3: a second, different header"),
        ("16 0.4 nan nan nan\n16 0.5 1 1 1\n", "line 1: 'nan'"),
        ("16\n16 0.5 1\n", "line 2: 3 fields, but line 1 has 1"),
        ("16 0.4 1\n16 0.5 1\nL p y dy\n32 0.4 1 1\n", "line 3: 4 fields"),
        ("# nothing\n", "no rows"),
        (b"PK\3\4\0\0\xff", "not a text file"),
        (b"PAR1 cut short", "Parquet"),
    ],
)
def test_what_is_ambiguous_names_the_file_line_and_cause(tmp_path, content, cause):
    with pytest.raises(ValueError, match=f"data.txt.*{cause}"):
        read(tmp_path, content)
