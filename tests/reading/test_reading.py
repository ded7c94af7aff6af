import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from families import family

from dkqs import read_tables
from dkqs.reading.text import measurement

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
    "R": '"L" "p" "y" "dy"\n' + "".join(f'"{i + 1}" {line}\n' for i, line in enumerate(DAT.splitlines())),
    "sign in the cell": "L,p,y\n" + lines("{},{},{} ± {}"),
    "sign as a field, unnamed error": "# L T M\n" + lines("{} {} {} +- {}"),
    "sign joined to the error": lines("{} {} {} ±{}"),
    "units": "L,T (K),<M>,ΔM\n" + CSV,
    "numbered names": "# 1:L 2:beta 3:U 4:U_err\n" + DAT,
    "err after its observable": "L,p,y,err,chi,err\n" + lines("{0},{1},{2},{3},{1}7,{2}3"),
    "remarks of any length": "L p y dy remark\n" + lines("{} {} {} {} L=8 was 2 times slower"),
    "remarks with signs": "note,L,p,y,dy\n" + lines('"see #3, and\nL = 4",{},{},{},{}'),
    "many words": "a,b,c,d,e,f,g,i,L,p,y,dy\n" + lines("a,b,c,d,e,f,g,h,{},{},{},{}"),
    "powers in comments": "# L = 2^4\n"
    + lines("{1} {2} {3}", ROWS[:4])
    + "L=3.2e1, T=2\n"
    + lines("{1} {2} {3}", ROWS[4:]),
    "xmgrace legends": '@ s0 legend "L = 16"\n@ s1 legend "L = 32"\n@type xydy\n'
    + lines("{1} {2} {3}", ROWS[:4])
    + "&\n"
    + lines("{1} {2} {3}", ROWS[4:])
    + "&\n",
    "a column a size, with errors": "T,M_L16,dM_L16,M_L32,dM_L32\n"
    + "".join(f"{a[1]},{a[2]},{a[3]},{b[2]},{b[3]}\n" for a, b in zip(ROWS[:4], ROWS[4:], strict=True)),
    "json lines": CLEAN.to_json(orient="records", lines=True),
    "json columns": CLEAN.to_json(),
    "json split": CLEAN.to_json(orient="split"),
    "json arrays": json.dumps(
        {
            "L": [16, 32],
            "p": CLEAN.p[:4].tolist(),
            **{name: CLEAN[name].to_numpy().reshape(2, 4).tolist() for name in ("y", "dy")},
        }
    ),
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
        ("L,p,y,dy\n16,0.5,1,0.1\n16,0.6,1,-1\n", "line 3: dy must not be negative"),
        ("L,W,M,E\n" + CSV, "line 1: none of the columns L, W, M, E is known to be p"),
        ("L,T,M,E\n" + CSV, "line 1: M and E could each be y"),
        ("L,p,y,chi,err\n" + lines("{0},{1},{2},{2}1,{3}"), "is err the error of y"),
        ("L,p,y,jackknife\n" + CSV, "is jackknife the error of y"),
        ("# L = 1.000\n" + lines("{1} {2}"), "line 2: no single whole L"),
        ("# L = 1,024\n" + lines("{1} {2}"), "line 2: no single whole L"),
        (
            "# L = 16\n" + lines("{1} {2}", ROWS[:4]) + "&\n" + lines("{1} {2}", ROWS[4:]),
            "line 7: no single whole L",
        ),
        ("# L = 8\n" + lines("{0} {1} {2}", ROWS[:4]), "line 2: L is 16 by column 1, but 8 by the comments"),
        (
            "".join(f"{i} {row[1]} {row[2]}\n" for i, row in enumerate(ROWS)),
            "column 1 could be p or count the rows",
        ),
        ('[{"L": 16, "p": 1', "not valid JSON"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "damaged"),
        (lines("{0} {1} {2} {3} 0.5"), "line 1: there is no header for the 5 columns"),
        (lines("{0} {1} {3} {2}"), "line 1: .* do not look like p, y, dy"),
        (lines("{1} {2}", ROWS[:4]) + "\n" + lines("{1} {2}", ROWS[4:]), "put a comment"),
        (lines("{1} {2}", ROWS[:4]), "L is in no column"),
        ("p,y,L\n0.4,1,16\n#DIV/0!,1,16\n", "line 3: '#DIV/0!'"),
        ("# L p y\n16 0.4 1\n# L y p\n32 1 0.4\n", "line 3: a second, different header"),
        ("16 0.4 nan nan\n16 0.5 1 1\n16 0.6 1 1\n", "line 1: 'nan'"),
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


@pytest.mark.parametrize(
    ("text", "value", "error"),
    [
        ("0.3486(17)", 0.3486, 0.0017),
        ("-1.23(4)e-5", -1.23e-5, 4e-7),
        ("12.3(1.2)", 12.3, 1.2),
        ("120(30)", 120, 30),
        ("0,35(2)", 0.35, 0.02),
        ("(1.2+/-0.3)e-03", 1.2e-3, 3e-4),
        ("1.5`16.*^-3 ± 2*^-4", 1.5e-3, 2e-4),
    ],
)
def test_values_with_errors(text, value, error):
    assert measurement(text) == pytest.approx((value, error), rel=1e-14)


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def workbook(file):
    with pd.ExcelWriter(file) as book:
        pd.DataFrame({"About": ["run of May"]}).to_excel(book, sheet_name="notes", index=False)
        for L, rows in CLEAN.groupby("L"):
            rows.drop(columns="L").to_excel(book, sheet_name=f"L={L:g}", index=False, startrow=2, startcol=1)


GRIDS = {name: CLEAN[name].to_numpy().reshape(2, 4) for name in ("y", "dy")}
BINARY = {
    "gzip": lambda: gzip.compress(CSV.encode()),
    "xlsx": lambda: saved(lambda file: CLEAN.to_excel(file)),
    "xlsx, a sheet a size": lambda: saved(workbook),
    "npy": lambda: saved(np.save, CLEAN.to_numpy()),
    "npy of columns": lambda: saved(np.save, CLEAN.to_numpy().T),
    "npy with names": lambda: saved(np.save, CLEAN.to_records(index=False)),
    "npz of columns": lambda: saved(np.savez, **CLEAN),
    "npz of grids": lambda: saved(np.savez_compressed, L=[16, 32], T=CLEAN.p[:4], seed=3, **GRIDS),
}


@pytest.mark.parametrize("form", BINARY)
def test_binary_formats(tmp_path, form):
    pd.testing.assert_frame_equal(read(tmp_path, BINARY[form](), "data"), CLEAN, rtol=1e-14)


def test_a_pickle_is_not_loaded(tmp_path):
    with pytest.raises(ValueError, match="data.txt.*pickle"):
        read(tmp_path, saved(np.save, np.array([[{}]])))


NOISY = family(1, noise=0.01)[0]


@pytest.mark.parametrize(
    "name", ["std", "SE", "σ", "Δy", "uncertainty", "y_sem", "Std. Error", "sigma", "yerr"]
)
def test_the_usual_names_of_errors(name):
    assert read_tables(NOISY.rename(columns={"dy": name})).equals(NOISY.astype(float))


@pytest.mark.parametrize(
    ("table", "question"),
    [
        (NOISY.rename(columns={"dy": "noise"}), "is noise the error of y.*matches the scatter"),
        (NOISY.assign(std=30 * NOISY.dy).drop(columns="dy"), "is std the error of y.*far larger"),
        (pd.concat([NOISY.assign(h=0), NOISY.assign(h=0.1, p=NOISY.p + 1e-4, y=1.2 * NOISY.y)]), "h splits"),
        (pd.concat([NOISY.assign(seed=1), NOISY.assign(seed=2, y=1.2 * NOISY.y)]), "seed splits"),
        (pd.concat([NOISY.assign(method="a"), NOISY.assign(method="b")]), "method splits.*--pool method"),
    ],
)
def test_spare_columns_that_may_matter_are_asked_about(table, question):
    with pytest.raises(ValueError, match=question):
        read_tables(table)


def test_spare_columns_that_do_not_matter_are_ignored():
    rng = np.random.default_rng(0)
    spare = {
        "host": rng.choice(["a", "b"], len(NOISY)),
        "sweeps": np.where(NOISY.y > 0.2, 1000, 5000),
        "lost": np.nan,
    }
    assert read_tables(NOISY.assign(**spare)).attrs["read"][0]["ignored"] == list(spare)
    again = NOISY.assign(y=NOISY.y + NOISY.dy * rng.normal(size=len(NOISY)))
    for name, pool in (("run", []), ("node", "node")):
        table = read_tables(pd.concat([NOISY.assign(**{name: 1}), again.assign(**{name: 2})]), pool=pool)
        assert len(table) == 2 * len(NOISY) and table.attrs["read"][0]["pooled"] == [name]


@pytest.mark.parametrize(
    ("pattern", "labels", "size_from"),
    [
        ("out_{}.dat", (1, 2), None),
        ("slurm-{}.out", (48211, 48217), None),
        ("seed{}.dat", (17, 42), None),
        ("T{}.dat", (10, 20), None),
        ("L8/m_L{}.dat", (16, 32), "name"),
        ("T2_N{}_run7.dat", (16, 32), "N{L}_"),
    ],
)
def test_a_number_in_a_name_that_may_not_be_L(tmp_path, pattern, labels, size_from):
    paths = [tmp_path / folder / pattern.format(label) for folder, label in zip("ab", labels, strict=True)]
    for path, rows in zip(paths, (ROWS[:4], ROWS[4:]), strict=True):
        path.parent.mkdir(parents=True)
        path.write_text(lines("{1} {2} {3}", rows))
    with pytest.raises(ValueError, match="--size-from"):
        read_tables(paths)
    assert not size_from or read_tables(paths, size_from=size_from).equals(CLEAN)


def test_a_count_without_a_header_is_not_taken_for_L(tmp_path):
    content = lines("{1} {2} {3} 256", ROWS[:4])
    with pytest.raises(ValueError, match="L is 256 by column 4, but 16 by the file's name"):
        read(tmp_path, content, "m_L16.dat")
    assert read(tmp_path, content, "m_L16.dat", columns={"p": 1, "y": 2, "dy": 3}).equals(CLEAN[:4])


def test_rows_that_are_left_out_are_listed(tmp_path):
    content = (
        "L,p,y,dy,kind\n" + lines("{},{},{},{},a") + "16,0.6,nan,1,a\n#16,0.7,1,1,a\n8,1,1,1,a\n16,1,1,1,b\n"
    )
    table = read(tmp_path, content, where="L >= 16 and kind = a", skip_nonfinite=True)
    assert table.equals(CLEAN)
    assert [rows.partition("data.txt, ")[2] for rows in table.attrs["read"][0]["left_out"]] == [
        "line 11: commented out",
        "line 12: not L >= 16",
        "line 13: not kind = a",
        "line 10: not finite",
    ]
    for where, cause in (
        ("L>99", "leaves no row"),
        ("q=1", "where=q must name one column"),
        ("L", "looks like"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, content, where=where)
