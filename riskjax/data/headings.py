"""What the words above a column mean. A new vendor's word goes in one of these lists."""

import re
import unicodedata


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


ADJUSTED = _words(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjclosingprice "
    "totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex"
)
RETURNS = _words("ret dlyret mthret return returns dailyreturn monthlyreturn simplereturn rendite retx")
LOG_RETURNS = _words("logret logreturn logreturns")
CLOSES = _words(
    "close closelast closeprice closingprice priceclose pxlast lastprice last prc dlyprc mthprc prccd settle price "
    "nav schluss schlusskurs zuletzt kurs dernier cloture ultimo cierre zamkniecie 終値 收盘 收盘价 value obsvalue"
)
# The fields that can stand for an asset, best first.
VALUES = ADJUSTED + RETURNS + LOG_RETURNS + CLOSES
# CRSP marks a mid quote by a minus sign, and a missing return by a letter or by one of four numbers.
SIGNED_QUOTES, CODED_RETURNS = _words("prc dlyprc mthprc"), _words("ret retx")
OTHER_FIELDS = _words(
    "open high low volume vol openint openinterest dividends dividend dividendamount divcash stocksplits splitfactor "
    "splitcoefficient capitalgains change chg changepercent vwap turnover trades marketcap shrout bid ask per "
    "adjopen adjhigh adjlow adjvolume openprice highprice lowprice pxopen pxhigh pxlow pxvolume pxbid pxask "
    "eroffnung erster hoch tief volumen ouv ouverture plushaut plusbas variation var apertura maximo minimo "
    "otwarcie najwyzszy najnizszy wolumen 始値 高値 安値 出来高 开盘 最高 最低 成交量"
)
FIELDS = frozenset(VALUES + OTHER_FIELDS)
# Columns that say whose row it is: codes that outlast a change of name, and names, best first.
CODES = _words("permno")
NAMES = _words("ticker symbol tic ric asset security instrument stock fund name variable series code isin cusip id")
# Whole numbers under these are no asset; under the other COUNTERS, only if they count the rows.
BOOKKEEPING = _words("year month week day weekday time unnamed indexlevel")
COUNTERS = ("", *BOOKKEEPING, *_words("index x no nr n id row obs"))
DATE = re.compile(
    r"(dates?|datum|caldt|timestamp)$|^date(time|utc|of)|^(data|fecha|jour|time|timeperiod|period|day|week|month|year)$"
)


def key(label: str) -> str:
    """A label reduced to its letters, so that `Adj Close`, `adj_close` and `<ADJ. CLOSE> (USD)` are one word."""
    bare = re.sub(r"(?<=\w) ?[(\[][^()\[\]]{0,20}[)\]]$", "", label)
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", bare).casefold()))


def is_date_heading(label: str) -> bool:
    return len(label) < 40 and DATE.search(key(label)) is not None


def tidy(label: str) -> str:
    """A name as it is shown: on one line, without control characters, its accents composed."""
    spaced = " ".join(unicodedata.normalize("NFC", label).split())
    return "".join(letter for letter in spaced if unicodedata.category(letter) != "Cc")


def split(label: str) -> tuple[str, str] | None:
    """The asset and the field of a label that holds both: `AAPL.Close`, `Adj Close_AAPL`, `('Close', 'AAPL')`."""
    label = label.strip("()' ")
    cuts = [(label[: gap.start()], label[gap.end() :]) for gap in re.finditer(r"[ _.,:|'-]+", label[:100])]
    pairs = [(name, field) for cut in cuts for name, field in (cut, cut[::-1]) if key(field) in FIELDS and name]
    return max(pairs, key=lambda pair: (len(key(pair[1])), len(pair[0])), default=None)
