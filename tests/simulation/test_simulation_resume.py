"""A run that is stopped, in whatever way, goes on with nothing lost or doubled."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ridgesep import DataWarning, RidgesepWarning
from ridgesep.simulation import CustomScenario, Scenario, load, paper_scenarios, run

SCENARIOS = paper_scenarios(K=[7], N=[80], beta1=[1.39])


def means(formula, data):
    return SimpleNamespace(params={"x1": data["x3"].mean(), "x2": data["x4"].mean()})


def study(out, **options):
    return run(**{"scenarios": SCENARIOS, "methods": {"m": means}, "n_rep": 3, **options}, out=out)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "replicates.csv"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "replicates.csv"
    return SimpleNamespace(table=study(path), content=path.read_bytes())


def test_file_is_plain_csv_and_loads_exactly(out):
    def awkward(formula, data):
        raise ValueError('a, "b"\r\n# λ')

    with pytest.warns(RidgesepWarning):
        table = study(out, methods={"NA": means, "1": awkward})
    assert_frame_equal(load(out), table, check_exact=True)
    assert pd.read_csv(out)["error"].dropna().tolist() == ['ValueError: a, "b" # λ'] * 12


@pytest.mark.slow
def test_a_cut_at_or_within_any_line_is_repaired(out, whole):
    ends = [i + 1 for i, byte in enumerate(whole.content) if byte == ord("\n")]
    settings = whole.content.index(b'"{')
    within = [0, 3, *range(settings - 1, settings + 6)]
    for cut in [*within, *(end - back for end in ends[:5] + ends[-2:] for back in (0, 1, 9))]:
        out.write_bytes(whole.content[:cut])
        rows = max(whole.content[: cut + 1].count(b"\n") - 1, 0)
        intact = cut <= ends[0] or (rows % 2 == 0 and (cut in ends or cut + 1 in ends))
        with nullcontext() if intact else pytest.warns(DataWarning, match="within a replicate"):
            assert len(load(out)) == rows - rows % 2
        assert out.stat().st_size == cut
        assert_frame_equal(study(out), whole.table, check_exact=True)
        assert out.read_bytes() == whole.content


KILLED = """
import sys
from types import SimpleNamespace
from ridgesep.simulation import paper_scenarios, run

calls = []

def means(formula, data):
    calls.append(1)
    if len(calls) == 4:
        print("in the second replicate", flush=True)
        sys.stdin.read()
    return SimpleNamespace(params={"x1": data["x3"].mean(), "x2": data["x4"].mean()})

run(paper_scenarios(K=[7], N=[80], beta1=[1.39]), {"m": means}, n_rep=3, out=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_process_is_resumed(out, whole):
    command = [sys.executable, "-c", KILLED, str(out)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().startswith(b"in the second replicate")
            if sys.platform != "win32":
                with pytest.raises(ValueError, match="Another run is writing"):
                    study(out)
        finally:
            process.kill()
    assert load(out)["replicate"].tolist() == [0] * 4
    study(out)
    assert out.read_bytes() == whole.content


def test_interrupt_stops_the_run_and_only_the_rest_is_computed(out, whole):
    calls = []

    def counted(formula, data):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return means(formula, data)

    counted.__name__ = "means"
    with pytest.raises(KeyboardInterrupt):
        study(out, methods={"m": counted})
    study(out, methods={"m": counted})
    assert len(calls) == 3 + 4
    assert out.read_bytes() == whole.content


def test_more_replicates_extend_the_file_and_fewer_leave_it(out, whole):
    first = study(out, n_rep=1)
    study(out)
    assert_frame_equal(study(out, n_rep=1, scenarios=SCENARIOS[::-1]), first)
    assert out.read_bytes() == whole.content


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rng": 1}, "rng is 0 in the file and 1 now"),
        ({"methods": {"m": "FC"}}, "is 'function means' in the file and 'FC' now"),
        ({"methods": {"m": means, "B": "B"}}, r"methods\['B'\] is not in the file"),
        ({"scenarios": SCENARIOS[0]}, r"noise=True'\] is only in the file"),
        ({"scenarios": Scenario(7, 81, 1.39, True)}, r"N=81 .*\] is not in the file"),
        ({"terms": ["x1"]}, r"\['terms'\] is \['x1', 'x2'\] in the file and \['x1'\] now"),
    ],
)
def test_other_settings_are_refused_by_name(out, whole, options, message):
    out.write_bytes(whole.content[:-5])
    with pytest.raises(ValueError, match=message):
        study(out, **options)
    assert out.read_bytes() == whole.content[:-5]


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"notes", b"format,size\nA4,1\n"])
def test_another_kind_of_file_is_left_alone(out, content):
    out.write_bytes(content)
    with pytest.raises(ValueError, match="not a file of simulation replicates"):
        study(out)
    assert out.read_bytes() == content


def test_a_stored_file_of_format_1_resumes_with_the_same_data(out):
    stored = Path(__file__).parents[1] / "reference" / "simulation_format1.csv"
    out.write_bytes(b"".join(stored.read_bytes().splitlines(keepends=True)[:9]))
    doses = pd.DataFrame({"dose": [0, 1, 2, 3]})
    no_events = CustomScenario(doses, {"Intercept": -50, "dose": 0}, name="no events")
    with pytest.warns(RidgesepWarning, match="fits failed"):
        table = run([Scenario(7, 200, 4, False), no_events], ["FC", "D"], n_rep=2, out=out)
    firth = table["method"] == "FC"
    pd.testing.assert_series_equal(table["estimate"][firth], load(stored)["estimate"][firth])
