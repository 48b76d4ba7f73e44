import pytest
import xarray as xr

import evaopt
from evaopt.cli.result_tables import print_result
from support.audit import QUIET

pytestmark = QUIET

MORE = {"other_approaches": ["direct"], "storage": {"cost_per_kw": 100, "cost_per_kwh": 100}}


def interrupt_at(stage):
    def listen(line):
        if line.startswith(stage):
            raise KeyboardInterrupt

    return listen


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("stage", "approaches"), [("Fleet, direct", 1), ("Battery", 2)])
def test_ctrl_c_keeps_the_finished_stages(make_study, tmp_path, stage, approaches, workers):
    evaopt.invest(make_study(invest=MORE), out=tmp_path / "r.nc", workers=workers, on_progress=interrupt_at(stage))
    result = xr.load_dataset(tmp_path / "r.nc")
    assert (result.attrs["status"], result.sizes["approach"]) == ("interrupted", approaches)
    assert "storage_npv" not in result and "interrupted" in result.attrs["warnings"]
    assert result["npv"].sel(tariff=0.06) == pytest.approx(200 * (728 * 0.4 - 40))
    print_result(result, details=True)


def test_ctrl_c_in_the_base_case_has_nothing_to_keep(make_study):
    with pytest.raises(KeyboardInterrupt):
        evaopt.invest(make_study(), on_progress=interrupt_at("Fleet"))
