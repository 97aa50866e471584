import pytest

from riskjax import InputError
from riskjax.data.by_asset import read_forecasts, read_sectors

ASSETS = ["KO", "XOM", "BRK-B"]
SECTORS = {"KO": "Staples", "XOM": "Oil, gas"}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file.csv").write_text(text, "utf-8")
        return tmp_path / "file.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        'KO,Staples\nxom,"Oil, gas"',
        "Sectors of 2024\n\nTicker;Sector\nKO;Staples\nXOM;Oil, gas\nBRK.B;",
        "Name\tSymbol\tSub-Industry\tGICS Sector\n3M\tMMM\tTape\tIndustry group\nCoke\tKO\tDrinks\tStaples\n"
        "Exxon\tXOM\tOil\tOil, gas",
        'sector code,sector,ticker\n30,Staples,KO\n10,"Oil, gas",XOM\n30,STAPLES,KO',
    ],
)
def test_sectors_read_in_any_layout(file, text):
    assert read_sectors(file(text), ASSETS) == SECTORS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("KO,Staples\nKO,Drinks", "both 'Staples' and 'Drinks'"),
        ("KO,Coke,Staples\nXOM,Exxon,Energy", "Head the right one"),
        ("A,B\nC,D", "none of the assets"),
    ],
)
def test_unclear_sectors_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_sectors(file(text), ASSETS)


@pytest.mark.parametrize(
    ("text", "per_year"),
    [
        ("KO,0.06\nXOM,-0.015", None),
        ("KO,XOM\n6%,-1.5%", None),
        ("Ticker;Rendite p.a. (%)\nKO;6,0\nXOM;-1,5\nBRK.B;", 1),
        ("Name,Ticker,Expected volatility,Expected annual return\nCoke,KO,20%,6%\nExxon,XOM,30%,-1.5%", 1),
        ("asset,12-month forecast\nKO,6%\nXOM,-1.5%", 1),
        ("asset,Return over 3 months\nKO,6%\nXOM,-1.5%", 4),
        (",asset,monthly_mean\n0,KO,0.06\n1,XOM,-0.015", 12),
    ],
)
def test_forecasts_read_with_the_period_of_their_heading(file, text, per_year):
    assert read_forecasts(file(text), ASSETS) == ({"KO": 0.06, "XOM": -0.015}, per_year)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("KO,6%\nKO,7%\nXOM,1%", "two forecasts"),
        ("asset,low,high\nKO,1%,6%\nXOM,0,2%", "each hold"),
        ("Ticker,Expected return\nBRK.B,about 8%\nKO,6%\nXOM,1%", "BRK.B is 'about 8%'"),
        ("BRK.B,tbd\nKO,6%\nXOM,1%", "BRK.B is 'tbd'"),
        ("KO,6%\nBRK.B,tbd\nXOM,1%", "BRK.B is 'tbd'"),
    ],
)
def test_unclear_forecasts_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_forecasts(file(text), ASSETS)
