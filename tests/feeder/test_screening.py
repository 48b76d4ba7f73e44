import pytest

from evaopt import InputError
from evaopt.feeder.screening import screen_script


@pytest.mark.parametrize(
    "line",
    [
        "new generator.g bus1=far UserModel=mine",
        "~ shaftm = 'mine'",
        'storage.s.DynaDLL="a!b"',
        "new generator.g class=1 parts/mine.so",
        "~ u=parts\\mine.so",
        "redirect parts/inner.dss",
        "comp (parts/inner)",
        "cd parts\nredirect inner.dss",
    ],
)
def test_a_script_that_would_load_code_is_refused(tmp_path, line):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "mine.so").write_bytes(b"\x7fELF and no more")
    (tmp_path / "parts" / "inner.dss").write_text("new pvsystem.p usermodel=mine\n")
    (tmp_path / "main.dss").write_text(f"new circuit.a\n{line}\n")
    with pytest.raises(InputError, match=r"\.dss, line \d: .* would load a program"):
        screen_script(tmp_path / "main.dss")


def test_a_variable_is_refused(tmp_path):
    (tmp_path / "main.dss").write_text("var @next=inner\nredirect @next.dss\n")
    with pytest.raises(InputError, match="line 1: a variable"):
        screen_script(tmp_path / "main.dss")


def test_comments_like_names_and_a_script_that_calls_itself_pass(tmp_path):
    lines = ["! usermodel=mine", "new line.user u=km // usermodel=mine", "~ usermodel=none", "redirect main.dss"]
    (tmp_path / "main.dss").write_text("\n".join(lines))
    screen_script(tmp_path / "main.dss")
