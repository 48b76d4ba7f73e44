import pytest

from evaopt.errors import EvaoptWarning, InputError
from evaopt.files.tree import read_tree


def test_labels_stay_text(file):
    tree = read_tree(file("Scenario,Probability,Day Ahead\n01,0.25,1.0\nNA,0.75,1\n"))
    assert tree.to_dict("list") == {"scenario": ["01", "NA"], "probability": [0.25, 0.75], "day_ahead": ["1.0", "1"]}


@pytest.mark.filterwarnings("error")
def test_rounded_probabilities_are_scaled(file):
    tree = read_tree(file("scenario,probability\na,0.333\nb,0.333\nc,0.333\n"))
    assert list(tree["probability"]) == pytest.approx([1 / 3] * 3, abs=1e-15)


def test_coarse_rounding_is_pointed_out(file):
    with pytest.warns(EvaoptWarning, match="sum to 0.99"):
        read_tree(file("scenario,probability\na,0.33\nb,0.33\nc,0.33\n"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no scenarios"),
        ("a,0.5,n\na,0.5,n", "line 3.*twice"),
        ("a,0.5,n\n,0.5,n", "line 3, column 'scenario'"),
        ("a,0.5,n\nb,0.5,", "line 3, column 'gate'"),
        ("a,1,n\nb,,n", "line 3.*not above 0"),
        ("a,1,n\nb,0,n", "line 3.*not above 0"),
        ("a,50,n\nb,50,n", "line 2.*above 1"),
        ("a,0.5,n\nb,0.49,n", "sum to 0.99"),
        ("a,0.3,n\nb,0.3,n\nc,0.3,n", "sum to 0.9"),
    ],
)
def test_refusals(file, rows, message):
    with pytest.raises(InputError, match=message):
        read_tree(file(f"scenario,probability,gate\n{rows}"))
