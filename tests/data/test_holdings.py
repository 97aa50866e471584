import pytest

from riskjax import InputError
from riskjax.data.holdings import read_holdings


def read(tmp_path, content):
    (tmp_path / "held.csv").write_text(content, "utf-8")
    notices = []
    return read_holdings(tmp_path / "held.csv", notices), " ".join(notices)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("asset,weight\nA,0.25\nB,0.75\n", ""),
        ("A,0.25\nB,0.75\n", ""),
        ("asset,weight\n,-\nA,0.25\nB,0.75\n", ""),
        (",0\nA,0.25\nB,0.75\n", ""),
        ("A,B\n0.25,0.75\n", ""),
        ("My fund\n\nName;Ticker;Shares;Weight (%)\nAlpha;A;3;25,0\nBeta;B;9;75,0\nTotal;;12;100\n", ""),
        ("asset,weight\nA,0.25\nB,0.75\nTotal,1\nAs of Friday,\n", ""),
        ("A\t25%\nB\t75%\n", ""),
        ('ticker,value\nA,"$2,500"\nB,"$7,500"\n', "add up to 10,000"),
    ],
)
def test_holdings_in_any_usual_form_give_the_same_weights(tmp_path, content, notice):
    weights, notices = read(tmp_path, content)
    assert weights == {"A": 0.25, "B": 0.75}
    assert notice in notices if notice else not notices


@pytest.mark.parametrize(
    "content",
    [
        "asset,position,weight\nA,Long,1.5\nB,Short,0.5\n",
        "asset,L/S,weight\nA,L,1.5\nB,S,0.5\n",
        "asset,side,weight\nA,long,1.5\nB,short,-0.5\n",
    ],
)
def test_a_holding_marked_short_is_negative(tmp_path, content):
    assert read(tmp_path, content) == ({"A": 1.5, "B": -0.5}, "")


def test_weights_short_of_one_are_kept_with_a_warning(tmp_path):
    weights, notices = read(tmp_path, "A,0.5\nB,-0.2\n")
    assert weights == {"A": 0.5, "B": -0.2}
    assert "30.00%" in notices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("A,0.5\nA,0.5\n", "A twice"),
        ("asset,weight\nA,half\nB,0.5\n", "weight of A is 'half'"),
        ("asset,weight\nA,\nB,0.5\n", "A has no weight"),
        ("asset,shares\nA,10\nB,20\n", "Head that column 'weight'"),
        ("7203,0.5\n6758,0.25\n9984,0.25\n", "columns 1, 2"),
        ("0.5\n0.5\n", "column of names"),
    ],
)
def test_doubtful_holdings_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
