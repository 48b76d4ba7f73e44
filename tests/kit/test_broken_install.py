from commands.one_car import write_study
from kit.environment import Environment


def test_a_plugin_that_fails_to_import_is_named_and_stops_only_its_studies(tmp_path):
    environment = Environment(tmp_path / "env")
    (environment.packages / "evaopt_nordic.py").write_text("import absent_library\n")
    (record := environment.packages / "evaopt_nordic-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: evaopt-nordic\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[evaopt]\nnordic = evaopt_nordic\n")
    reason = "No module named 'absent_library'"

    assert (
        f"'nordic' is broken: ModuleNotFoundError: {reason}" in environment.run("evaopt plugins list", tmp_path).stderr
    )
    assert reason in environment.run("evaopt plugins check nordic", tmp_path, status=1).stdout
    study = write_study(tmp_path).name
    assert environment.run(f"evaopt solve {study} --method ef", tmp_path).stderr == ""
    write_study(tmp_path, more="[markets.nordic]\n")
    refusal = environment.run(f"evaopt solve {study}", tmp_path, status=1).stderr
    assert "plugin 'nordic' (from evaopt-nordic)" in refusal and reason in refusal
