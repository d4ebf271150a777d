"""The ways in which offices, banks and programs lay a table out. The numbers are made up."""

import io
import json
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastmldfm as fm

NAN = np.nan
TWO = [[1.5, 10.5], [2.5, 20.5], [3.5, 30.5]]
ONE = [[1.5], [2.5], [3.5]]


def months(start="2019-11", n=3):
    return pd.date_range(start, periods=n, freq="MS")


def quarters(start="2019-07", n=3):
    return pd.date_range(start, periods=n, freq="QS")


def years(start="2019", n=3):
    return pd.date_range(start, periods=n, freq="YS")


DAYS = pd.date_range("2020-01-14", periods=3)


class Case(NamedTuple):
    text: str
    names: list
    time: object
    values: list = TWO
    warning: str = ""
    options: dict = {}  # noqa: RUF012


WIDE = {
    "metadata with numbers and dates": Case(
        "F1 RATES\nTitle,Cash,Bills\nFrequency,Daily,Daily\nDecimals,2,3\n\nSource,A,B\n"
        "Published,05-Jan-2021,06-Jan-2021\nSeries ID,FC,FB\n"
        "14-Jan-2020,1.5,10.5\n15-Jan-2020,2.5,20.5\n16-Jan-2020,3.5,30.5\n",
        ["Cash", "Bills"], DAYS,
    ),
    "names from a chosen row": Case(
        "Title,Cash,Bills\nSeries ID,FC,FB\n2019,1.5,10.5\n2020,2.5,20.5\n2021,3.5,30.5\n",
        ["FC", "FB"], years(), options={"series_column": "Series ID"},
    ),
    "first and last dates of each series": Case(
        "Series code,FM01'A,FM01'B\n\nName,Call,Repo\nStart,1998/01,1999/01\nEnd,2020/01,2020/02\n"
        "Last update,2020/03/02,2020/03/03\n2019/11,1.5,10.5\n2019/12,2.5,20.5\n2020/01,3.5,30.5\n",
        ["FM01'A", "FM01'B"], months(),
    ),
    "three frequencies in one column": Case(
        '"Title","CPI","RPI"\n"Code","D1","D2"\n"Release date","22-04-2021","22-04-2021"\n'
        '"Notes",,\n"2019","9","9"\n"2019 Q4","8","8"\n"2020 Q1","7",""\n'
        '"2019 NOV","1.5","10.5"\n"2019 DEC","2.5","20.5"\n"2020 JAN","3.5","30.5"\n',
        ["CPI", "RPI"], months(), warning="Read the monthly values",
    ),
    "a chosen frequency": Case(
        "Title,CPI\n2019,1.5\n2020,2.5\n2021,3.5\n2019 Q1,1\n2019 Q2,1\n2019 Q3,1\n2019 Q4,1\n",
        ["CPI"], years(), ONE, options={"frequency": "annual"},
    ),
    "flags, some empty": Case(
        '"",B.A,B.A_FLAGS,B.B,B.B_FLAGS\n"",Rate one,,Rate two,\nDecimals,4,,2,\nunit,USD,,GBP,\n'
        "last update,2024-01-05 15:58:12,,2024-01-06 15:58:12,\n2020-01-14,1.5,,10.5,\n"
        '2020-01-15,2.5,Estimated value,20.5,\n2020-01-16,3.5,,30.5,\n"",Comment: none\n',
        ["B.A", "B.B"], DAYS, warning="'B.A_FLAGS'",
    ),
    "flags that are numbers": Case(
        "date,a,a_flag,b,b_flag\n2019,1.5,0,10.5,1\n2020,2.5,1,20.5,0\n2021,3.5,0,30.5,0\n",
        ["a", "b"], years(), warning="'a_flag', 'b_flag'",
    ),
    "flags of one name, newest first, French quarters": Case(
        '"Libellé";"PIB";"Codes";"Prix";"Codes"\n"idBank";"001759970";"";"001759971";""\n'
        '"Mise à jour";"15/01/2024 08:45";"";"16/01/2024 08:45";""\n"Période";"";"";"";""\n'
        '"2020-T1";"3.5";"P";"30.5";"A"\n"2019-T4";"2.5";"A";"20.5";"A"\n'
        '"2019-T3";"1.5";"A";"10.5";"A"\n',
        ["PIB", "Prix"], quarters(), warning="'Codes'",
    ),
    "year and month name": Case(
        "Tabelle: 61111-0002\nIndex: Deutschland, Monate;;;\n;;Index;Rate\n;;2020=100;in (%)\n"
        "2019;November;1,5;+10,5\n2019;Dezember;2,5;+20,5\n2020;Januar;3,5;+30,5\n__________\n"
        "© Amt, 2024\nStand: 05.01.2024 / 10:00:00\n",
        ["Index", "Rate"], months(),
    ),
    "year once, ordinal quarters": Case(
        ";;a;b\n2019;3. Quartal;1,5;10,5\n;4. Quartal;2,5;20,5\n2020;1. Quartal;3,5;30,5\n",
        ["a", "b"], quarters(),
    ),
    "year once, Roman quarters": Case(
        "Año,Trimestre,a,b\n2019,III,1.5,10.5\n,IV,2.5,20.5\n2020,I,3.5,30.5\n"
        "", ["a", "b"], quarters()
    ),
    "year once, in the month's cell": Case(
        ",a,b\n2019 Nov,1.5,10.5\nDec,2.5,20.5\n2020 Jan,3.5,30.5\nFeb,4,5\n",
        ["a", "b"], months(n=4), [*TWO, [4, 5]],
    ),
    "year on a line of its own": Case(
        ",a,b\n2019,,\nQ3,1.5,10.5\nQ4,2.5,20.5\n2020,,\nQ1,3.5,30.5\n", ["a", "b"], quarters()
    ),
    "year's average among its months": Case(
        "Year,Period,a,b\n2019,M11,1.5,10.5\n2019,M12,2.5,20.5\n2019,M13,9,9\n2020,M01,3.5,30.5\n",
        ["a", "b"], months(), warning="left out the annual",
    ),
    "October as a tenth": Case(
        "Date,a,b\n2019.09,1.5,10.5\n2019.1,2.5,20.5\n2019.11,3.5,30.5\n"
        "", ["a", "b"], months("2019-09")
    ),
    "dates with footnotes": Case(
        "Year,a,b\n2019,1.5,10.5\n2020 (r),2.5r,20.5 (p)\n2021*,3.5E,30.5*\n", ["a", "b"], years()
    ),
    "Japanese months": Case(
        ",a,b\n2019年11月,1.5,10.5\n2019年12月,2.5,20.5\n2020年1月,3.5,30.5\n", ["a", "b"], months()
    ),
    "a list of the series first": Case(
        '"SERIES"\n"id","label","description"\n"FXA","A/C","Rate, daily"\n"FXB","B/C","Rate"\n\n'
        '"OBSERVATIONS"\n"date","FXA","FXB"\n"2020-01-14","1.5","10.5"\n'
        '"2020-01-15","2.5","20.5"\n"2020-01-16","3.5","30.5"\n',
        ["FXA", "FXB"], DAYS,
    ),
    "one series under keys and values": Case(
        "Source,A bank\nUpdated,2024-06-28\nDATE,RATE\n14 Jan 20,1.5\n15 Jan 20,2.5\n"
        "16 Jan 20,3.5\n",
        ["RATE"], DAYS, ONE,
    ),
    "spaces under a preamble": Case(
        "Title:    Rate, daily\nUnits:    Percent\nDate Range: 2020-01-14 to 2020-01-16\n\n"
        "DATE       VALUE\n2020-01-14   1.5\n2020-01-15   2.5\n2020-01-16   3.5\n",
        ["VALUE"], DAYS, ONE,
    ),
    "monthly, then annual factors": Case(
        "This file was made from the 202401 database.\nThe bill is from X, Inc.\n\n,Mkt-RF,SMB\n"
        "201911,  1.5, 10.5\n201912,  2.5, 20.5\n202001,  3.5, 30.5\n\n Annual Factors: "
        "January-December \n,Mkt-RF,SMB\n  2019,  9.0,  9.0\n\nCopyright 2024 Someone\n",
        ["Mkt-RF", "SMB"], months(), warning="Only the first",
    ),
    "the period written twice": Case(
        '"DATE","TIME PERIOD","a","b"\n"2019-11-01","2019Nov","1.5","10.5"\n'
        '"2019-12-01","2019Dec","2.5","20.5"\n"2020-01-01","2020Jan","3.5","30.5"\n',
        ["a", "b"], months(), warning="'TIME PERIOD'",
    ),
    "year beside the date": Case(
        "year,date,a,b\n2019,2019-11-01,1.5,10.5\n2019,2019-12-01,2.5,20.5\n"
        "2020,2020-01-01,3.5,30.5\n",
        ["a", "b"], months(), warning="'year'",
    ),
    "ticker over field": Case(
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n"
        "2020-01-14 00:00:00-05:00,0,1.5,0,10.5\n2020-01-15 00:00:00-05:00,0,2.5,0,20.5\n"
        "2020-01-16 00:00:00-05:00,0,3.5,0,30.5\n",
        ["A", "B"], DAYS, options={"value_column": "close"},
    ),
    "ticker once over its fields": Case(
        ",A,,B,\nDate,Open,Close,Open,Close\n2019,0,1.5,0,10.5\n2020,0,2.5,0,20.5\n"
        "2021,0,3.5,0,30.5\n",
        ["A", "B"], years(), options={"value_column": "Close"},
    ),
    "field within the heading": Case(
        "Index,A.Close,A.Adj.Close,B.Close,B.Volume\n2019,1.5,0,10.5,7\n2020,2.5,0,20.5,7\n"
        "2021,3.5,0,30.5,7\n",
        ["A", "B"], years(), options={"value_column": "Close"},
    ),
    "one field of one ticker": Case(
        "Date,Open,Close,Adj Close\n2019,0,1.5,0\n2020,0,2.5,0\n2021,0,3.5,0\n",
        ["Close"], years(), ONE, options={"value_column": "Close"},
    ),
    "no header": Case(
        "2019-11,1.5,10.5\n2019-12,2.5,20.5\n2020-01,3.5,30.5\n", ["column 2", "column 3"], months()
    ),
    "maturities as names": Case(
        "Yields\nDate,0.25,10\nunit,%,%\n2019,1.5,10.5\n2020,2.5,20.5\n2021,3.5,30.5\n",
        ["0.25", "10"], years(),
    ),
    "names in two cases": Case(
        "date,us,US\n2019,1.5,10.5\n2020,2.5,20.5\n2021,3.5,30.5\n",
        ["us", "US"], years(), warning="only in case",
    ),
    "one series in long form": Case(
        "geo,TIME_PERIOD,OBS_VALUE,DECIMALS\nAT,2019,1.5,1\nAT,2020,2.5,1\nAT,2021,3.5,1\n",
        ["OBS_VALUE"], years(), ONE, "'geo', 'DECIMALS'",
    ),
    "a letter for a value": Case(
        "year,a\n2019,1.5\n2020,F\n2021,3.5\n", ["a"], years(), [[1.5], [NAN], [3.5]], "Read 'F'"
    ),
    "withheld values": Case(
        "year,a,b\n2019,1.5,(D)\n2020,[x],20.5\n2021,no data,x\n",
        ["a", "b"], years(), [[1.5, NAN], [NAN, 20.5], [NAN, NAN]],
    ),
}  # fmt: skip

ACROSS = {
    "named by two columns": Case(
        "Code\tISO\tSubject\tCountry\t2019\t2020\t2021\tEstimates Start After\n"
        "1\tAT\tGDP\tAustria\t1.5\t2.5\t3.5\t2020\n1\tAT\tCPI\tAustria\t10.5\t20.5\t30.5\t2020\n"
        "2\tBE\tGDP\tBelgium\t1,000.5\tn/a\t--\t2019\n\nA Fund, a database, April 2024\n",
        ["AT / GDP", "AT / CPI", "BE / GDP"], years(),
        [[1.5, 10.5, 1000.5], [2.5, 20.5, NAN], [3.5, 30.5, NAN]], "'Estimates Start After'",
    ),
    "one of several indicators": Case(
        "Country,Indicator,2019,2020,2021\nAT,GDP,1.5,2.5,3.5\nAT,CPI,0,0,0\n"
        "BE,GDP,10.5,20.5,30.5\n",
        ["AT", "BE"], years(), options={"value_column": "GDP"},
    ),
    "outer name written once": Case(
        "Country,Indicator,2019,2020,2021\nAT,GDP,1.5,2.5,3.5\n,CPI,10.5,20.5,30.5\n"
        "BE,GDP,1,1,1\n,CPI,2,2,2\n",
        ["AT / GDP", "AT / CPI", "BE / GDP", "BE / CPI"], years(), [[*x, 1, 2] for x in TWO],
    ),
    "sections": Case(
        ",2019,2020,2021\nMen,,,\nYoung,1.5,2.5,3.5\nWomen,,,\nYoung,10.5,20.5,30.5\n",
        ["Men / Young", "Women / Young"], years(),
    ),
    "frequencies and rows of status": Case(
        "Country,Attribute,2019,2019Q3,2019Q4,2020Q1,Base Year\nAT,Value,9,1.5,2.5,3.5,\n"
        "AT,Status,,B,,K,\nBE,Value,9,10.5,20.5,30.5,\n",
        ["AT", "BE"], quarters(), warning="text or flags|quarterly values",
    ),
    "dates of update beside the names": Case(
        '"Libellé";"idBank";"Mise à jour";"Période";"2019-11";"2019-12";"2020-01"\n'
        '"PIB";"0017";"15/01/2024 08:45";"";"1.5";"2.5";"3.5"\n"Codes";"";"";"";"A";"A";"P"\n'
        '"Prix";"0018";"16/01/2024 08:45";"";"10.5";"20.5";"30.5"\n"Codes";"";"";"";"A";"A";"A"\n',
        ["PIB", "Prix"], months(), warning="text or flags",
    ),
    "a column of flags after each period": Case(
        "Dataset:,Rates\nLast updated:,19/12/2024 11:00\n\nTIME,2019-11,,2019-12,,2020-01,\n"
        "GEO (Labels),,,,,,\nAT,1.5,,2.5,b,3.5,p\nBE,10.5,,20.5,,30.5,\n\nSpecial value\n"
        ":,not available\nAvailable flags:\nb,break in time series\np,provisional\n",
        ["AT", "BE"], months(),
    ),
    "units under the dates, footnotes below": Case(
        '"Prices 1 2"\n"Frequency: Monthly"\n\n"Geography","Canada",,\n'
        '"Products","November 2019","December 2019","January 2020"\n,"2002=100",,\n'
        '"Food","1.5","2.5","3.5"\n"Fuel","10.5","20.5","30.5"\n\nFootnotes:\n1,"A note."\n'
        '2,"Another."\n\n"How to cite: an office"\n',
        ["Food", "Fuel"], months(),
    ),
    "year once over quarters": Case(
        "Line,,2019,,2020\n,,Q3,Q4,Q1\n1,Goods,1.5,2.5,3.5\n2,Services,10.5,20.5,30.5\n",
        ["Goods", "Services"], quarters(),
    ),
    "years over month names": Case(
        ";2019;2019;2020\n;novembre;décembre;janvier\nAT;1,5;2,5;3,5\nBE;10,5;20,5;30,5\n",
        ["AT", "BE"], months(),
    ),
    "year once over fields": Case(
        ",2019,,2020,,2021,\nCountry,In,Out,In,Out,In,Out\nAT,1.5,10.5,2.5,20.5,3.5,30.5\n",
        ["AT / In", "AT / Out"], years(),
    ),
    "stubs": Case(
        "country,region,gdp2019,gdp2020,gdp2021\nAT,W,1.5,2.5,3.5\nBE,W,10.5,20.5,30.5\n",
        ["AT", "BE"], years(),
    ),
    "two stubs": Case(
        "id,gdp_2019,pop_2019,gdp_2020,pop_2020,gdp_2021,pop_2021\nAT,1.5,10.5,2.5,20.5,3.5,30.5\n",
        ["AT / gdp", "AT / pop"], years(),
    ),
    "one of two stubs": Case(
        "id,gdp2019,gdp2020,gdp2021,pop2019\nAT,1.5,2.5,3.5,7\nBE,10.5,20.5,30.5,8\n",
        ["AT", "BE"], years(), options={"value_column": "gdp"},
    ),
    "a phrase before each period": Case(
        '"region","GDP, mill. 2019K3","GDP, mill. 2019K4","GDP, mill. 2020K1"\n'
        '"North",1.5,2.5,3.5\n"South",10.5,20.5,30.5\n',
        ["North", "South"], quarters(),
    ),
    "dimensions packed in one column": Case(
        "freq,unit,geo\\TIME_PERIOD\t2020-Q1 \t2019-Q4 \t2019-Q3 \nQ,PC,AT\t3.5 p\t2.5 \t1.5 bd\n"
        "Q,PC,BE\t: @C\t20.5 i\t: m\n",
        ["Q,PC,AT", "Q,PC,BE"], quarters(), [[1.5, NAN], [2.5, 20.5], [3.5, NAN]],
    ),
    "row names with no heading": Case(
        '"2019" "2020" "2021"\n"AT" 1.5 2.5 3.5\n"BE" 10.5 20.5 30.5\n', ["AT", "BE"], years()
    ),
    "codes that look like years": Case(
        "sic,2019-11,2019-12,2020-01\n2011,1.5,2.5,3.5\n2013,10.5,20.5,30.5\n"
        "", ["2011", "2013"], months()
    ),
}  # fmt: skip


def long_text(header, line, periods=("2019", "2020", "2021"), names=("AT", "BE")):
    rows = (
        line.format(t=t, name=name, x=TWO[n][i], i=i + 1, n=n)
        for i, name in enumerate(names)
        for n, t in enumerate(periods)
    )
    return "\n".join([header, *rows]) + "\n"


SDMX = "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,DECIMALS"
LONG = {
    "a constant date before the periods": Case(
        long_text(SDMX, "X(1.0),19/12/24 11:00:00,{name},{t},{x},,1"), ["AT", "BE"], years()
    ),
    "codes with labels": Case(
        long_text(
            "FREQ:Frequency,AREA:Area,TIME_PERIOD:Time period or range,OBS_VALUE:Observation Value,"
            "UNIT_MULT:Unit Multiplier,OBS_STATUS:Observation Status",
            "Q: Quarterly,{name},{t},{x},{i},A{n}", ("2019-Q3", "2019-Q4", "2020-Q1"),
        ),
        ["AT", "BE"], quarters(),
    ),
    "named by two columns": Case(
        long_text("geo,item,year,value", "{name},{t},{x}", names=("AT,GDP", "AT,CPI"))
        + "BE,GDP,2019,7\n",
        ["AT / GDP", "AT / CPI", "BE / GDP"], years(), [[1.5, 10.5, 7], [2.5, 20.5, NAN],
        [3.5, 30.5, NAN]],
    ),
    "month far from its year": Case(
        long_text(
            "code;time;variable;attribute;label;land;value;value_q", "61111;{t};{name};{x};e",
            ("2019;MONAT;MONAT11;November", "2019;MONAT;MONAT12;Dezember",
             "2020;MONAT;MONAT01;Januar"),
        ).replace(".", ","),
        ["AT", "BE"], months(),
    ),
    "names that look like months": Case(
        long_text("year,aggregate,value", "{t},{name},{x}", names=("M1", "M2")),
        ["M1", "M2"], years()
    ),
    "numbers as names": Case(
        long_text("permno,date,ret", "1000{i},{t},{x}", ("20200114", "20200115", "20200116")),
        ["10001", "10002"], DAYS,
    ),
    "no header": Case(long_text("", "{name},{t},{x}"), ["AT", "BE"], years()),
    "one of several fields": Case(
        long_text("Date,Ticker,Open,Close,Volume", "{t},{name},0.{n},{x},{n}{i}00"),
        ["AT", "BE"], years(), options={"value_column": "Close"},
    ),
    "a field among the labels": Case(
        long_text("geo,item,year,value", "{name},GDP,{t},{x}") + "AT,CPI,2019,7\n",
        ["AT", "BE"], years(), options={"value_column": "GDP"},
    ),
    "name written once": Case(
        "geo,year,x\nAT,2019,1.5\n,2020,2.5\n,2021,3.5\nBE,2019,10.5\n,2020,20.5\n,2021,30.5\n",
        ["AT", "BE"], years(),
    ),
    "date written once": Case(
        "year,geo,x\n2019,AT,1.5\n,BE,10.5\n2020,AT,2.5\n,BE,20.5\n2021,AT,3.5\n,BE,30.5\n",
        ["AT", "BE"], years(),
    ),
    "two files joined": Case(
        "date,geo,x\n2019,AT,1.5\n2020,AT,2.5\n2021,AT,3.5\n"
        "date,geo,x\n2019,BE,10.5\n2020,BE,20.5\n2021,BE,30.5\n",
        ["AT", "BE"], years(),
    ),
    "a name in two cases and paddings": Case(
        long_text("year,geo,x", "{t},{name},{x}", names=("New York", "BE")).replace(
            "2021,New York", "2021,new \xa0york"
        ),
        ["New York", "BE"], years(), warning="only in case or spacing",
    ),
    "two series that differ in case": Case(
        long_text("year,geo,x", "{t},{name},{x}", names=("a", "A")),
        ["a", "A"], years(), warning="kept apart",
    ),
    "a unit that changes": Case(
        long_text("year,geo,unit,x", "{t},{name},EUR,{x}").replace("2019,AT,EUR", "2019,AT,ATS"),
        ["AT", "BE"], years(), warning="'unit' changes within a series",
    ),
    "mixed frequencies": Case(
        long_text("TIME,geo,Value", "{t},{name},{x}", ("2019-11", "2019-12", "2020-01"))
        + "2019,AT,9\n2019-Q4,AT,9\n",
        ["AT", "BE"], months(), warning="Read the monthly",
    ),
    "numbered periods": Case(long_text("unit,t,y", "{name},{n},{x}"), ["AT", "BE"], [0, 1, 2]),
    "row names with no heading": Case(
        long_text('"geo" "year" "x"', '"{i}{n}" "{name}" {t} {x}'), ["AT", "BE"], years()
    ),
}  # fmt: skip

CASES = {
    f"{layout}: {name}": case
    for layout, cases in (("wide", WIDE), ("series in rows", ACROSS), ("long", LONG))
    for name, case in cases.items()
}


def read(text, **options):
    return fm.read_panel(io.StringIO(text), quiet=True, **options)


@pytest.mark.parametrize("name", CASES)
def test_a_layout_gives_its_values_and_warns_only_of_what_it_should(name):
    case = CASES[name]
    with (
        pytest.warns(match=case.warning)
        if case.warning
        else warnings.catch_warnings(action="error")
    ):
        panel = read(case.text, **case.options)
    assert list(panel.series.values) == case.names
    assert list(panel.indexes["time"]) == list(case.time)
    assert_array_equal(panel, case.values)
    assert json.loads(panel.attrs["settings"])["read"]["layout"] == name.partition(":")[0]


# Each looks like a date, a part of one or a flag, and is not; then the names and the first period.
LOOKALIKES = [
    ("2024-06-28,a,b\n2019,1,2\n2020,3,4\n2021,5,6\n", "a b", "2019"),
    ("t,SP,b\n1,2010,1\n2,2011,2\n3,2012,3\n4,2013,3\n5,2014,3\n", "SP b", "1"),
    ("year,T,Q,MO\n2019,1,2,3\n2020,2,3,4\n2021,3,1,5\n", "T Q MO", "2019"),
    ("date,MES,tobin,tobin_q\n2019,1,2,3\n2020,2,3,4\n", "MES tobin tobin_q", "2019"),
    ("AR,T,CL\n1.5,2,3\n2.5,3,4\n2.5,4,4\n", "AR T CL", "0"),
    ("0,1,2\n.1,.2,.3\n.4,.5,.6\n", "0 1 2", "0"),
    ("t,s2001,s2002,s2003\n1,.1,.2,.3\n2,.1,.2,.4\n", "s2001 s2002 s2003", "1"),
    ("t,a\n" + "".join(f"{t},{t % 7}.5\n" for t in range(1, 2300)), "a", "1"),
    ("name,date,2019-01,2019-02\nAT,2024-01-02,1,2\nBE,2024-01-02,4,5\n", "AT BE", "2019"),
    ("name,start,2019,2020\nAT,1990,1,2\nBE,1995,4,5\nCY,1999,4,5\n", "AT BE CY", "2019"),
    ("Title,a,b\nReleased,2024-01-02,2024-02-03\n2019,1,2\n2020,3,4\n", "a b", "2019"),
    ("name,GDP\ndate,bn\n2019,1\n2020,3\n", "GDP", "2019"),
    ("date,symbol,close\n2019,A,1\n2019,B,2\n2020,A,3\n2020,B,4\n", "A B", "2019"),
    ("date,term,y\n2019,0.25,1.5\n2019,0.5,2.5\n2020,0.25,3.5\n2020,0.5,4\n", "0.25 0.5", "2019"),
    ("date,c,data\n2019,A,2001\n2019,B,2002\n2020,A,2003\n2020,B,2004\n", "A B", "2019"),
    ("A note\n" * 400 + "d,a\n" + "".join(f"{x:%F},1\n" for x in months(n=300)), "a", "2019-11"),
]


@pytest.mark.parametrize(("text", "names", "start"), LOOKALIKES, ids=lambda x: x[:12])
def test_what_only_looks_like_a_date_or_flag_is_data(text, names, start):
    panel = read(text)
    assert list(panel.series.values) == names.split()
    assert str(panel.indexes["time"][0]).startswith(start)


def test_a_calendar_of_one_series_is_noticed():
    with pytest.warns(fm.DataWarning, match="each is read as an annual series"):
        read("Year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n2020,5,6,7,8\n")


def test_metadata_become_coordinates():
    panel = read(WIDE["metadata with numbers and dates"].text)
    assert list(panel["Series ID"].values) == ["FC", "FB"]
    assert list(panel["Decimals"].values) == ["2", "3"]
    assert list(read(ACROSS["dimensions packed in one column"].text).geo.values) == ["AT", "BE"]


def test_the_guesses_are_recorded():
    panel = read("Title\nwhen;geo;x\n13/1/2020;AT;1,5\n13/1/2020;BE;2\n14/1/2020;AT;3\n")
    assert json.loads(panel.attrs["settings"])["read"]["found"] == {
        "encoding": "utf-8",
        "separator": ";",
        "decimal": ",",
        "date_order": "dmy",
        "header_line": 2,
        "periods_from": ["when"],
        "names_from": ["geo"],
        "values_from": "x",
    }


@pytest.mark.parametrize("label", ["panel", "time", "series"])
def test_a_label_never_replaces_the_panel(label):
    across = f"name,{label},2019,2020,2021\nAT,p,1.5,2.5,3.5\nBE,q,10.5,20.5,30.5\n"
    wide = f"date,AT,BE\n{label},p,q\n2019,1.5,10.5\n2020,2.5,20.5\n2021,3.5,30.5\n"
    long = long_text(f"date,name,{label},x", "{t},{name},{x}", names=("AT,p", "BE,q"))
    for text in (wide, long) if label == "time" else (across, wide, long):
        assert_array_equal(panel := read(text), TWO)
        assert list(panel.series.values) == ["AT", "BE"]
        assert list(panel[f"input_{label}"].values) == ["p", "q"]


MONTH_NAMES = [
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "ene feb mar abr may jun jul ago sep oct nov dic",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "jan fev mar abr mai jun jul ago set out nov dez",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik "
    "listopad grudzień",
]


@pytest.mark.parametrize("names", MONTH_NAMES, ids=lambda x: x.split()[2] + x.split()[9])
@pytest.mark.parametrize("form", ["{} 2020", "2020 {}", "{}-20", "1. {} 2020", "1 de {} de 2020"])
def test_month_names(names, form):
    lines = [f"{form.format(name)};{n},5" for n, name in enumerate(names.split())]
    assert list(read("\n".join([";x", *lines])).indexes["time"]) == list(months("2020-01", 12))


REFUSED = {
    "year in the middle of its quarters": (
        ",,a\n2019,Q3,1\n,Q4,2\n,Q1,3\n2020,Q2,4\n,Q3,5\n", {}, "unclear to which year"
    ),
    "misspelt month": (";;a\n2019;Mai;1\n;Jnui;2\n;Juli;3\n;August;4\n", {}, "Line 3 has numbers"),
    "months before any year": (",,a\n,Nov,1.5\n,Dec,2.5\n2020,Jan,3\n,Feb,4\n", {}, "has numbers"),
    "a period twice": ("x,2019,2020,2020\nAT,1,2,3\n"
    "", {}, "Duplicate period: '2020', in columns 3"),
    "two states of one value": (
        "date,geo,status,x\n2019,AT,first,1\n2019,AT,final,2\n2019,BE,final,3\n2020,AT,first,4\n",
        {}, "second value",
    ),
    "unknown field": ("Date,Open,Close\n2019,1,2\n2020,3,4\n", {"value_column": "Last"}, "'Open'"),
    "absent frequency": ("t,a\n2019,1\n2019Q1,2\n2019Q2,3\n", {"frequency": "daily"}, "'annual'"),
    "billions": ("t,a\n2019,1\n2020,2 bn\n2021,3\n", {}, "'2 bn'"),
}  # fmt: skip


@pytest.mark.parametrize(("text", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_what_is_unclear_is_refused(text, options, message):
    with pytest.raises(fm.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "series", "period", "value", "n_series", "n_values"),
    [
        ("fed_h15.csv", 3, "1962-01-03", 3.24, 11, 135_134),
        ("abs_labour_force.xlsx", 1, "1978-03", 6002.923909, 114, 62_016),
        ("eurostat_unemployment.xlsx", 2, "2024-10", 5.8, 33, 11_699),
        ("ecb_exchange_rates.zip", 1, "2026-04-10", 186.43, 41, 217_555),
    ],
)
def test_real_downloads(outside_data, name, series, period, value, n_series, n_values):
    panel = fm.read_panel(outside_data / "panels" / name, quiet=True)
    assert (panel.sizes["series"], panel.count()) == (n_series, n_values)
    assert panel.sel(time=pd.Timestamp(period))[series] == value
