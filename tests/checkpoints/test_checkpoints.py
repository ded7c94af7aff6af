"""Work that is broken off again and again, or shared, ends as an unbroken run does, to the last bit."""

import pickle
import threading
import time
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from spaces import SPACES

import dkqs
from dkqs import checkpoints
from dkqs.checkpoints import Checkpoints, Paused, claims, folder, packing
from dkqs.models.mps import growth, strip
from dkqs.models.simulation.walker import Walker

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CONTACT = {"rule": "contact", "parameters": {"lambda": 3.3}}
LOPSIDED = {"rule": {"probabilities": {"001 -> 1": 0.7, "010 -> 1": 0.5, "011 -> 1": 0.9, "110 -> 1": 0.6}}}


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def short_calls(monkeypatch):
    monkeypatch.setenv("DKQS_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(folder, "WORK_TO_SAVING", 0)
    monkeypatch.setattr("dkqs.models.simulation.walker.SECONDS_A_CALL", 1e-4)
    monkeypatch.setattr("dkqs.models.simulation.precision.LEAST_SECONDS", 0)
    monkeypatch.setattr("dkqs.models.fleming_viot.SECONDS_A_CALL", 5e-4)
    monkeypatch.setattr("dkqs.files.os.fsync", lambda file: None)


def with_kills(monkeypatch, call, saves_between):
    """The result, and the names of the checkpoints after which it was killed."""
    write = packing.write
    saves, deaths = [], []

    def write_and_die(value, path, **options):
        write(value, path, **options)
        saves.append(path.name)
        if len(saves) % saves_between == 0:
            deaths.append(path.name)
            raise Killed

    monkeypatch.setattr(packing, "write", write_and_die)
    for _ in range(200):
        growth._growing.cache_clear()
        with suppress(Killed):
            return call(), " ".join(deaths)
    pytest.fail("it makes no headway")


def assert_same(one, other):
    np.testing.assert_equal(vars(one) | {"joint": None}, vars(other) | {"joint": None})
    if one.joint:
        np.testing.assert_equal(vars(one.joint), vars(other.joint))


@pytest.mark.parametrize(
    ("arguments", "saves_between", "pieces"),
    [
        ({"L": 20, "p1": 0.7, "p2": 0.7, "steps": 50_000}, 5, ["progress"]),
        (
            {"L": 16, "rule": "contact", "parameters": {"lambda": 2}, "steps": 10_000},
            11,
            ["progress", "population"],
        ),
        ({"L": 14, **LOPSIDED, "steps": 30_000}, 7, ["progress", "population"]),
        ({"L": 16, **CONTACT, "precision": 0.02}, 97, ["kept_rung"]),
        *[(point | {"steps": 3000}, 13, ["progress"]) for point in SPACES.values()],
    ],
)
def test_a_killed_simulation_goes_on(tmp_path, monkeypatch, arguments, saves_between, pieces):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    found, deaths = with_kills(
        monkeypatch, lambda: dkqs.solve("simulation", checkpoints=tmp_path, **arguments), saves_between
    )
    assert_same(found, dkqs.solve("simulation", **arguments))
    assert all(piece in deaths for piece in pieces), deaths
    assert len(list(tmp_path.glob("*/*"))) == ("precision" in arguments)


@pytest.mark.parametrize(
    ("arguments", "saves_between", "piece"),
    [
        ({"L": 41, "p1": 0.7055, "p2": 0.7055, "tol": 1e-3}, 7, "carried_strip"),
        ({"L": 20, "p1": 0.5, "p2": 0.5, "tol": 1e-3}, 43, "swept"),
    ],
)
def test_a_killed_strip_goes_on(tmp_path, monkeypatch, arguments, saves_between, piece):
    steps = []
    grow = strip.Strip.grow
    monkeypatch.setattr(strip.Strip, "grow", lambda self: steps.append(self.L) or grow(self))
    growth._growing.cache_clear()
    expected = dkqs.solve("mps", **arguments)
    unbroken = len(steps)
    found, deaths = with_kills(
        monkeypatch, lambda: dkqs.solve("mps", checkpoints=tmp_path, **arguments), saves_between
    )
    assert_same(found, expected)
    assert piece in deaths and len(steps) == 2 * unbroken and not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_killed_search_goes_on(tmp_path, monkeypatch):
    def search(**options):
        return dkqs.locate("site_percolation", "p", between=(0.6, 0.8), effort=0.1, tol=1e-3, **options)

    found, deaths = with_kills(monkeypatch, lambda: search(checkpoints=tmp_path), 97)
    assert found.to_record()["fit"] == search().to_record()["fit"]
    assert deaths.count("run") > 3 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("length", [{"steps": 60_000}, {"precision": 0.02}])
def test_jobs_that_share_a_simulation_do_each_part_once(tmp_path, monkeypatch, length):
    arguments = {"L": 16, **CONTACT, **length}
    spans = []
    advance = Walker.advance
    monkeypatch.setattr(Walker, "advance", lambda *given: spans.append(given[1]) or advance(*given))
    expected = dkqs.solve("simulation", **arguments)
    alone = sorted(spans)
    spans.clear()

    def share(seconds):
        with suppress(Paused), checkpoints.kept_in(Checkpoints(tmp_path, time.monotonic() + seconds)):
            dkqs.solve("simulation", **arguments)

    share(0)
    assert 0 < len(spans) < len(alone)
    jobs = [threading.Thread(target=share, args=[seconds]) for seconds in (0.2, 600, 600)]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    shared = len(spans)
    with checkpoints.kept_in(Checkpoints(tmp_path)):
        assert_same(dkqs.solve("simulation", **arguments), expected)
    assert len(spans) == shared
    # A job that is a whole rung behind the others repeats a part of it.
    assert sorted(spans) == alone if "steps" in length else sum(spans) < 1.5 * sum(alone)


def test_the_part_of_a_dead_job_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "SILENT_SECONDS", 0.05)
    (tmp_path / "squares.1.claim").touch()
    with checkpoints.kept_in(Checkpoints(tmp_path, time.monotonic() + 600)):
        assert checkpoints.in_parts("squares", lambda index, name: index**2, 3) == [0, 1, 4]
    assert [path.name for path in tmp_path.iterdir()] == ["squares.checkpoint"]


def test_arrays_keep_their_layout(tmp_path):
    whole = np.arange(24.0).reshape(4, 6)
    value = [whole, whole.T, whole[::-1, 1::2], (whole + 1j).real, whole[:0], np.float32(0.1), 2j, whole]
    packing.write(value, tmp_path / "file", is_compressed=True)
    found = packing.read(tmp_path / "file")
    np.testing.assert_equal(found, value)
    assert [one.strides for one in found[:4]] == [one.strides for one in value[:4]] and found[0] is found[-1]


def test_a_checkpoint_that_is_damaged_or_is_no_data_is_made_again(tmp_path, caplog):
    packing.write(np.zeros(100), tmp_path / "flipped.checkpoint", is_compressed=False)
    content = bytearray((tmp_path / "flipped.checkpoint").read_bytes())
    content[400] ^= 1
    (tmp_path / "flipped.checkpoint").write_bytes(content)
    (tmp_path / "empty.checkpoint").touch()
    with zipfile.ZipFile(tmp_path / "function.checkpoint", "w") as archive:
        archive.writestr(packing.MEMBER, pickle.dumps(print))
    with checkpoints.kept_in(Checkpoints(tmp_path)):
        for name in ("flipped", "empty", "function"):
            assert checkpoints.remembered(name, lambda _: "anew") == "anew"
            assert f"{name}.checkpoint is damaged" in caplog.text


def test_work_goes_on_when_no_checkpoint_can_be_written(tmp_path, monkeypatch, caplog):
    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(packing, "write", full_disk)
    with warnings.catch_warnings(action="error"):
        found = dkqs.solve("simulation", 8, 0.7, 0.7, steps=100_000, checkpoints=tmp_path)
    assert found.mean_N == dkqs.solve("simulation", 8, 0.7, 0.7, steps=100_000).mean_N
    assert "No space left" in caplog.text
