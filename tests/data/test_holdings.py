import contextlib
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riskjax import InputError
from riskjax.data.holdings import read_holdings
from riskjax.errors import collect_warnings

FIELD = Path(__file__).parents[1] / "inputs/field"
PRICES = {"A": 25.0, "B": 150.0}  # So 100 of A and 50 of B are a quarter and three quarters.


def read(tmp_path, content):
    (tmp_path / "held.csv").write_text(content, "utf-8")
    with collect_warnings() as told:
        held = read_holdings(tmp_path / "held.csv")
    weights, notices = held.weights(PRICES)
    return dict(zip(held.names, weights, strict=True)), " ".join(told + notices)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("asset,weight\nA,0.25\nB,0.75\n", ""),
        ("A,0.25\nB,0.75\n", ""),
        ("asset,weight\n,-\nA,0.25\nB,0.75\n", ""),
        (",0\nA,0.25\nB,0.75\n", ""),
        ("A,B\n0.25,0.75\n", ""),
        (",A,B\n0,0.25,0.75\n", ""),
        ("asset,max_return\nA,0.25\nB,0.75\n", ""),
        ("asset,market cap\nA,250\nB,750\n", "add up to 1,000"),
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
        "asset,side,weight\nA,Buy,1.5\nB,Sell,0.5\n",
        "asset,Action,weight\nA,BUY,1.5\nB,Sell Short,0.5\n",
        "asset,side,weight\nA,1,1.5\nB,-1,0.5\n",
        "Titel;Geschäft;Gewicht\nA;Kauf;1,5\nB;Verkauf;0,5\n",
        "A,long,1.5\nB,short,0.5\n",
        "asset,Qty,weight\nA,30,1.5\nB,-2,0.5\n",
        "asset,side,weight\nA,Long,1.5\nB,Short,0.5\nTotal,Net,1\n",
        "asset,Type,weight\nA,Long Stock,1.5\nB,Short Stock,0.5\n",
        "asset,Buy/Sell Indicator,weight\nA,B,1.5\nB,S,0.5\n",
        "asset,Transaction,weight\nA,B,1.5\nB,S,0.5\n",
        "代码,方向,权重\nA,买入,1.5\nB,卖出,0.5\n",
        "asset,Qty,weight\nLong positions,,\nA,3,1.5\nShort positions,,\nB,2,0.5\nTotal,,1\n",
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
        ("A,0.3\nB,half\nC,0.2\nD,0.2\n", "weight of B is 'half'"),
        ("asset,weight\nA,0.5\nB,\n", "B has no weight"),
        ("asset,weight\nA,0,25\nB,0,75\n", "more cells than there are headings"),
        ("Eszköz,Darab\nA,1\nB,3\n", "could hold money or numbers of shares"),
        ("asset,price\nA,10\nB,20\n", "prices, under 'price'"),
        ("Titel;Schlusskurs\nA;1,5 €\nB;2,5 €\n", "prices, under 'Schlusskurs'"),
        ("A,24.8\nB,151.2\n", "the assets' prices"),
        ("Eszköz,Darab\nA,100\nB,50\n", "'Darab' could hold money or numbers of shares"),
        ("Eszköz,Darab,Ár\nA,100,25\nB,50,150\n", "'Darab', 'Ár', none is known"),
        ("coin,amount,price\nA,100,25\nB,50,150\n", "'amount' could hold money or numbers of shares"),
        ("asset,cost basis\nA,100\nB,50\n", "column of weights, values or shares"),
        ("asset,long value,short value\nA,100,0\nB,0,50\n", "could each hold"),
        ("asset,side,weight\nA,Hedge,0.5\nB,Long,0.5\n", "side of A is 'Hedge'"),
        ("asset,action,value\nA,Buy,500\nB,Buy to Cover,50\n", "side of B is 'Buy to Cover'"),
        ("asset,side,value\nA,Buy,-500\nB,Sell,50\n", "A is marked long"),
        ("asset,value\nA,500\nB,-500\n", "add up to 0"),
        ("asset,shares\nA,10\nC,20\n", "no price for C"),
        ("asset,position\nA,2500\nB,7500\n", "'position' could hold money or numbers of shares"),
        ("Titul,Kurz\nA,61.37\nB,412.08\n", "'Kurz' could hold money or numbers of shares"),
        ("asset,view,value\nA,Hold,500\nB,Hold,50\nC,Sell,50\n", "side of A is 'Hold'"),
        ("0.5\n0.5\n", "column of names"),
    ],
)
def test_doubtful_holdings_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, content)
    assert "Darab" not in content or "weight" not in str(refusal.value)


STATEMENTS = {
    "shares": ("asset,shares\nA,100\nB,50\n", "shares"),
    "shares across": ("ticker,A,B\nshares,100,50\n", "shares"),
    "shares in Japanese": ("銘柄コード,保有数量\nA,100\nB,50\n", "shares"),
    "shares beside their cost": ("Instrument,Qty.,Avg. cost,Paid\nA,100,10,1000\nB,50,20,1000\n", "shares"),
    "price or cost, unknown": (
        "Név,Db,Ár,Érték,Vétel,Költség\nA,100,25,2500,10,1000\nB,50,150,7500,20,1000\n",
        "shares",
    ),
    "shares beside a change": ("Nimi;Määrä;Muutos %\nA;100;1,2\nB;50;-0,4\n", "shares"),
    "a product, unknown": ("Név;Darab;Ár;Érték\nA;100;25,00;2 500,00\nB;50;150,00;7 500,00\n;;;10 000,00\n", "money"),
    "a product, no headings": ("A,100,25,2500\nB,50,150,7500\n", "money"),
    "a value that is a price": ("Ativo;Qtde;Valor;Total\nA;100;25,00;2.500,00\nB;50;150,00;7.500,00\n", "money"),
    "an amount of shares": ("Product,Amount,Closing,Sum\nA,100,25,2500\nB,50,150,7500\n", "money"),
    "pence": ("Code,Units held,Price (p),Holding\nA,100,2500,2500\nB,50,15000,7500\n", "money"),
    "converted": (
        "Product,Aantal,Slotkoers,Lokale waarde,,Waarde in EUR\nA,100,30,USD,3000,2500\nB,50,150,EUR,7500,7500\n",
        "money",
    ),
    "converted, unknown": ("Név,Db,Ár,Helyi,Árf,Érték\nA,100,50,5000,0.5,2500\nB,50,100,5000,1.5,7500\n", "money"),
    "a broker": (
        '"Positions for account 123 as of 04:00 PM"\n\n'
        "Symbol,Description,Qty (Quantity),Price,Price Change %,Mkt Val (Market Value),Cost Basis,Gain $,% of Acct\n"
        'A,ALPHA,100,$25.00,1.2%,"$2,500.00",$900.00,"$1,600.00",25%\n'
        'B,BETA,50,$150.00,-0.2%,"$7,500.00",$800.00,"$6,700.00",75%\n'
        'Account Total,--,--,--,0.1%,"$10,000.00","$1,700.00","$8,300.00",--\n\nPrices are delayed,15\n',
        "money",
    ),
    "sections": (
        "Name,Ticker,Market Value\nEquities,,\nAlpha,A,2500\nTotal equities,,2500\n"
        "Funds,,\nTotal Return Fund,B,7500\nSubtotal,,7500\nGrand Total,,10000\n",
        "money",
    ),
    "a row of units": ("Symbol,Price,Value\n,USD,USD\nA,25,2500\nB,150,7500\n", "money"),
    "a total, unknown": ("Név,Db,Ár,Érték\nA,100,25,2500\nB,50,150,7500\nÖsszesen,,,10000\n", "money"),
    "a nominal": ("Stück/Nom.;Bezeichnung;Wert in EUR;Kaufwert\n100;A;2.500,00;900,00\n50;B;7.500,00;80,00\n", "money"),
    "a total first": ("asset,value\nTotal,10000\nA,2500\nB,7500\n", "money"),
    "details as wide": ("Fund,Invented\nNet assets,10000\nUnits,400\n\nPapier,Kurswert\nA,2500\nB,7500\n", "money"),
    "details, unknown": ("Alap,Példa\nVagyon,10000\n\nNév,Db,Ár,Érték\nA,100,25,2500\nB,50,150,7500\n", "money"),
    "lots": ("Account,Symbol,Value\nIRA,A,1000\nIRA,B,7500\nJoint,A,1500\n", "money"),
    "a second table": ("Symbol,Value\nA,2500\nB,7500\n\nSymbol,Shares\nA,3\n", "money"),
    "a term is no side": ("Symbol,Term,Value\nA,Short,2500\nB,Long,7500\n", "money"),
    "a target": ("Symbol,Target weight,Market value\nA,0.5,2500\nB,0.5,7500\n", "money"),
    "currency signs": ("Eszköz,Összeg\nA,€2500\nB,€7500\n", "money"),
    "a balance of shares": ("Fund,Share Balance\nA,100\nB,50\n", "shares"),
    "shares beside a sum paid": ("Ticker,Shares,Buy Price,Amount\nA,100,10,1000\nB,50,20,1000\n", "shares"),
    "an investment": ("Ticker,Investment\nA,2500\nB,7500\n", "money"),
    "net assets": ("Ticker,Value\nA,2500\nB,7500\nNet Assets,10000\n", "money"),
    "the fund's own ticker": ("Fund Ticker,Holding Ticker,Value\nQQQ,A,2500\nQQQ,B,7500\n", "money"),
    "details with headings": (
        "Statement,Field Name,Field Value\nStatement,Broker,Invented\nPositions,Symbol,Quantity,Price,Value\n"
        "Positions,A,100,25,2500\nPositions,B,50,150,7500\n",
        "money",
    ),
    "no headings": ("A,2500\nB,7500\n", "money"),
    "percent of the fund": ("Ticker,Shares,% of net assets\nA,7,25\nB,7,75\n", "fractions"),
    "stored percentages": ("Ticker,Weight (%)\nA,0.25\nB,0.75\n", "fractions"),
    "bare percentages": ("Név,Arány\nA,25\nB,75\n", "parts"),
}


@pytest.mark.parametrize(("content", "unit"), STATEMENTS.values(), ids=STATEMENTS)
def test_a_statement_keeps_its_unit_and_gives_the_right_weights(tmp_path, content, unit):
    assert read(tmp_path, content)[0] == pytest.approx({"A": 0.25, "B": 0.75})
    with collect_warnings():
        held = read_holdings(tmp_path / "held.csv")
    amounts = {"shares": [100, 50], "money": [2500, 7500], "fractions": [0.25, 0.75], "parts": [25, 75]}[unit]
    assert (held.unit, held.amounts.tolist()) == (unit, amounts)


@pytest.mark.parametrize(
    "content",
    [
        "asset,value\nA,2500\nB,7500\nCash,10000\nTotal,20000\n",
        "asset,shares\nA,100\nB,50\nCash & Cash Equivalents,10000\n",
        "Ticker,Name,Value\nA,Alpha,2500\nB,Beta,7500\nUSD,USD CASH,10000\n",
        "Ticker,Name,Value\nA,Alpha,2500\nB,Beta,7500\n,Cash,10000\n",
    ],
)
def test_cash_counts_in_the_whole_but_is_no_asset(tmp_path, content):
    assert read(tmp_path, content)[0] == {"A": 0.125, "B": 0.375}


@pytest.mark.parametrize("name", ["SUM", "CASH", "NA", "LONG", "Total", "Total Return Bond", "Cash Converters"])
def test_assets_may_be_called_like_totals_and_cash(tmp_path, name):
    assert read(tmp_path, f"asset,weight\nA,0.3\n{name},0.2\nB,0.5\n") == ({"A": 0.3, name: 0.2, "B": 0.5}, "")


def test_a_company_called_total_may_weigh_as_much_as_the_one_before(tmp_path):
    assert read(tmp_path, "A,0.25\nTOTAL,0.25\nB,0.5\n") == ({"A": 0.25, "TOTAL": 0.25, "B": 0.5}, "")


@pytest.mark.parametrize("heading", ["", "permno,weight\n", "Stock No,Share\n"])
def test_assets_may_be_named_by_numeric_codes(tmp_path, heading):
    weights = {"7203": 0.5, "6758": 0.25, "9984": 0.25}
    assert read(tmp_path, heading + "7203,0.5\n6758,0.25\n9984,0.25\n") == (weights, "")


def test_row_numbers_are_no_amounts(tmp_path):
    assert read(tmp_path, "No,Ticker,Holding\n1,A,0.5\n2,B,0.3\n3,C,0.2\n") == ({"A": 0.5, "B": 0.3, "C": 0.2}, "")


def test_large_amounts_with_cents_are_money(tmp_path):
    weights, notices = read(tmp_path, "Ticker,Position\nA,2500.10\nB,7500.30\n")
    assert weights == pytest.approx({"A": 0.25, "B": 0.75})
    assert "taken as money" in notices


def test_a_total_that_does_not_add_up_gets_a_warning(tmp_path):
    assert "do not add up" in read(tmp_path, "asset,value\nA,2500\nB,7500\nTotal,12000\n")[1]


def test_a_file_that_is_not_unicode_names_the_encoding_or_takes_the_one_given(tmp_path):
    (tmp_path / "held.csv").write_text("asset,weight\nСбер,1\n", "cp1251")
    with collect_warnings() as told:
        assert read_holdings(tmp_path / "held.csv", encoding="cp1251").names == ["Сбер"]
        assert not told
        read_holdings(tmp_path / "held.csv")
    assert "not Unicode" in told[0]


def test_stored_numbers_keep_their_point_beside_text_with_decimal_commas(tmp_path):
    pd.DataFrame({"asset": ["A", "B"], "price": ["3,17", "5,2"], "shares": [1.234, 2.0]}).to_parquet(tmp_path / "held")
    assert read_holdings(tmp_path / "held").amounts.tolist() == [1.234, 2]


def test_rescaling_that_implies_leverage_says_so(tmp_path):
    weights, notices = read(tmp_path, "asset,weight\nA,60\nB,-40\n")
    assert weights == {"A": 3, "B": -2}
    assert "leverage: 300% long and 200% short" in notices
    assert "leverage" not in read(tmp_path, "asset,weight\nA,60\nB,40\n")[1]


def test_values_that_are_the_last_prices_get_a_warning(tmp_path):
    assert "look like the assets' prices" in read(tmp_path, "Ativo,Valor\nA,25.1\nB,149\n")[1]


def test_values_in_several_currencies_get_a_warning(tmp_path):
    assert "in EUR, USD" in read(tmp_path, "Symbol,Qty,Price,Value,Ccy\nA,100,25,2500,USD\nB,50,150,7500,EUR\n")[1]


@pytest.mark.parametrize("name", ["held_fund_details.csv", "held_total_value.csv", "held_waarde_nl.csv"])
def test_look_alikes_of_real_statements_need_no_prices(name):
    held = read_holdings(FIELD / name)
    expected = json.loads((FIELD / "expected.json").read_text("utf-8"))["files"][name]["weights"]
    assert dict(zip(held.names, held.weights({})[0], strict=True)) == pytest.approx(expected, abs=1e-11)


def test_a_statement_with_cells_and_rows_shuffled_is_read_or_refused(tmp_path):
    chance, read_count = random.Random(0), 0
    for content, _ in [*STATEMENTS.values()] * 20:
        rows = [line.split(",") for line in content.splitlines()]
        for _ in range(chance.randint(1, 4)):
            row = chance.choice(rows)
            row[chance.randrange(len(row))] = chance.choice([*chance.choice(rows), "", "0", "Total", "Cash", "1e999"])
        chosen = chance.choices(rows, k=len(rows)) if chance.random() < 0.3 else rows
        with contextlib.suppress(InputError):
            weights, _ = read(tmp_path, "\n".join(map(",".join, chosen)))
            assert np.isfinite(list(weights.values())).all()
            read_count += 1
    assert read_count > 100


@pytest.mark.parametrize("first", ["C,2O%", "C,#VALUE!", "C,", "Some Company,2O%", "Some Company,n/a"])
def test_a_first_holding_with_no_number_is_not_dropped_in_silence(tmp_path, first):
    assert f"Took the row of {first.split(',')[0]!r}" in read(tmp_path, first + "\nA,25%\nB,75%\n")[1]


@pytest.mark.parametrize("first", ["TICKER,2024Q1", "ACME", "ACME,\n", "My fund,", "ACME,WEIGHT"])
def test_a_title_or_a_heading_is_not_mistaken_for_a_spoilt_holding(tmp_path, first):
    assert "Took the row" not in read(tmp_path, first + "\nA,25%\nB,75%\n")[1]
