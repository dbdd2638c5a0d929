import tomllib
from datetime import date

import pytest
import tomli_w
from pydantic import ValidationError

from tests.inputs.files import inputs, write
from v2g_mqtt.inputs.settings import RecordInputs


def test_without_files_there_is_nothing_to_read_or_save():
    unset = RecordInputs()
    assert unset.model_dump(exclude_none=True) == {}
    assert unset.read_sessions() is unset.prices_per_kwh(1, 1) is unset.solar_kw(1, 1) is None


def test_an_option_needs_its_own_file(tmp_path):
    with pytest.raises(ValidationError, match=r"prices_day has no effect without inputs\.prices"):
        RecordInputs(load=str(write(tmp_path, "")), prices_day="2024-03-01")


@pytest.mark.parametrize("day", ["2024-03-01", date(2024, 3, 1)])
def test_settings_survive_being_saved(tmp_path, day):
    given = inputs("solar", write(tmp_path, ""), day=day, columns={"value": 2}, where={"a b": "c"})
    saved = tomli_w.dumps(given.model_dump(exclude_none=True))
    assert RecordInputs(**tomllib.loads(saved)) == given
    assert given.solar_day == date(2024, 3, 1)


@pytest.mark.parametrize(
    "options", [{"day": "01/03/2024"}, {"day": "9999-12-31"}, {"zone": "../x"}]
)
def test_a_bad_day_or_zone_is_refused(tmp_path, options):
    with pytest.raises(ValidationError):
        inputs("prices", write(tmp_path, ""), **options)


def test_a_file_is_read_again_once_it_has_changed(tmp_path):
    solar = inputs("solar", write(tmp_path, "time,kW\n00:00,1\n"))
    assert solar.solar_kw(60, 1) == [1]
    write(tmp_path, "time,kW\n00:00,22\n")
    assert solar.solar_kw(60, 1) == [22]
