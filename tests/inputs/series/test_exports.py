"""Look-alikes of what portals and data sets export. Each has invented values, added up by hand."""

import pytest

from tests.inputs.series.samples import start_of, table, totals

DAY, UTC = "2024-06-13T00:00", "2024-06-13T00:00+00:00"
PARTS = "{t.year},{t.month},{t.day},{t.hour}"
EXPORTS = {
    "Octopus": (
        table(
            "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge (p), Start, End",
            "0.25, 6.4, 0.93, {t:%Y-%m-%dT%H:%M:%S}+01:00, {end:%Y-%m-%dT%H:%M:%S}+01:00",
        ),
        {"unit": "kWh"},
        f"{DAY}+01:00",
        {"Consumption (kwh)": ("power", 1)},
    ),
    "Low Carbon London": (
        table("LCLid,stdorToU,DateTime,KWH/hh (per half hour) ", "M2,Std,{t}.0000000, 0.5 ")
        + "M2,Std,2024-06-13 01:37:27.0000000,Null\nM2,Std,2024-06-13 03:00:00.0000000, 0.5 \n",
        {},
        DAY,
        {"KWH/hh (per half hour)": ("power", 2)},
    ),
    "London in blocks": (
        table(
            "LCLid,day," + ",".join(f"hh_{k}" for k in range(48)),
            "M1,{t:%Y-%m-%d}" + ",0.25" * 48,
            "M2,{t:%Y-%m-%d}" + ",0.5" * 48,
            freq="D",
        ),
        {"unit": "kWh"},
        DAY,
        {"M1": ("power", 48), "M2": ("power", 96)},
    ),
    "ESB Networks, import only": (
        table(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            "10000000001,000031,0.5,Active Import Interval (kW),{end:%d-%m-%Y %H:%M}",
        ),
        {},
        DAY,
        {"Read Value": ("import", 2)},
    ),
    "Fronius": (
        table(
            "Date and time,Consumption,Energy from grid,Energy to grid,PV production\n"
            "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]",
            "{t:%d.%m.%Y %H:%M},500,250,750,1000",
        ),
        {},
        DAY,
        {
            "Consumption": ("power", 2),
            "Energy from grid": ("import", 1),
            "Energy to grid": ("export", 3),
            "PV production": ("power", 4),
        },
    ),
    "Home Assistant": (
        table(
            "entity_id,state,last_changed",
            "sensor.house_power,500,{t:%Y-%m-%dT%H:%M}:00.000Z",
            "sensor.hall_temp,21.5,{t:%Y-%m-%dT%H:%M}:00.000Z",
            "sensor.nordpool,0.2,{t:%Y-%m-%dT%H:%M}:00.000Z",
            *(f"switch.lamp_{n},on,{{t:%Y-%m-%dT%H:%M}}:00.000Z" for n in range(4)),
        ),
        {"unit": "W"},
        UTC,
        {"sensor.house_power": ("power", 2)},
    ),
    "HomeWizard": (
        table("time,Import T1 kWh,Import T2 kWh,L1 max W", "{t},50{k}0,7000,", count=3)
        + table("", "{t},5020,70{k}0,", start="2024-06-13 03:00").lstrip(),
        {},
        DAY,
        {"Import kWh": ("import", 50)},
    ),
    "Open Power System Data": (
        table(
            "utc_timestamp,cet_cest_timestamp,DE_r1_grid_import,DE_r1_pv,interpolated",
            "{t:%Y-%m-%dT%H:%M:%S}Z,{t:%Y-%m-%dT}1{k}:00:00+1000,90{k}.5,,DE_r1_pv | DE_r2_pv",
        ),
        {"unit": "kWh"},
        UTC,
        {"DE_r1_grid_import": ("import", 3)},
    ),
    "ENTSO-E since 2025": (
        table(
            '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday (EUR/MWh)"',
            '"{t:%d/%m/%Y %H:%M:%S} - {end:%d/%m/%Y %H:%M:%S}","BZN|NL","None","80","n/e"',
        ),
        {"timezone": "Europe/London"},
        "2024-06-12T23:00+01:00",
        {"Day-ahead Price (EUR/MWh)": ("price", 0.08)},
    ),
    "Elexon": (
        "Settlement Date,Settlement Period,Price (£/MWh)\n"
        + "".join(f"2024-10-27,{k},{k}\n" for k in range(1, 51)),
        {"timezone": "Europe/London"},
        "2024-10-27T00:00+01:00",
        {"Price (£/MWh)": ("price", 0.0255)},
    ),
    "PG&E": (
        table(
            "Name,A B\nAccount Number,123456\nService,7\n\n"
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{t:%H}:59,0.5,kWh,$0.14,",
        ),
        {},
        DAY,
        {"USAGE": ("power", 2)},
    ),
    "NSRDB": (
        table(
            "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units\n"
            "NSRDB,94018,33.45,-112.07,0,331,-7,w/m2\n"
            "Year,Month,Day,Hour,Minute,GHI,Temperature,Cloud Type",
            PARTS + ",30,500,31,0",
        ),
        {},
        UTC,
        {"GHI": ("irradiance", 2)},
    ),
    "SAM": (
        table(
            "Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation\n"
            "TMY3,1,-,-,-,28.6,77.2,5.5,216\nYear,Month,Day,Hour,GHI,Tdry,,,",
            PARTS + ",500,31,,,",
        ),
        {"timezone": "Asia/Kolkata"},
        f"{DAY}+05:30",
        {"GHI": ("irradiance", 2)},
    ),
    "TMY3": (
        table(
            '723170,"AIRPORT",NC,-5.0,36.100,-79.950,273\n'
            "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,Dry-bulb (C)",
            "{t:%m/%d/%Y},{end:%H:%M},100,1,20",
            count=23,
        )
        + "06/13/2024,24:00,100,1,20\n",
        {},
        f"{DAY}-05:00",
        {"GHI (W/m^2)": ("irradiance", 2.4)},
    ),
    "NASA POWER": (
        table(
            "-BEGIN HEADER-\nDates (month/day/year): 06/13/2024 through 06/13/2024 in UTC\n"
            "The value for missing source data: -999\nParameter(s):\n"
            "ALLSKY_SFC_SW_DWN     CERES All Sky Surface Shortwave Downward Irradiance (Wh/m^2)\n"
            "-END HEADER-\nYEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M",
            PARTS + ",250,18",
        )
        + "2024,6,13,4,-999,18\n",
        {},
        UTC,
        {"ALLSKY_SFC_SW_DWN": ("irradiance", 1)},
    ),
    "Open-Meteo": (
        table(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
            "52.5,13.4,38.0,7200,Europe/Berlin,GMT+2\n\n"
            "time,temperature_2m (°C),shortwave_radiation (W/m²)",
            "{end:%Y-%m-%dT%H:%M},15,250",
        ),
        {},
        f"{DAY}+02:00",
        {"shortwave_radiation (W/m²)": ("irradiance", 1)},
    ),
    "PVWatts": (
        table(
            "Requested Location,town\nDC System Size (kW),4\n,\n"
            "Month,Day,Hour,Cell Temperature (C),AC System Output (W)",
            "{t.month},{t.day},{t.hour},30,500",
        ),
        {},
        "2001-06-13T00:00",
        {"AC System Output (W)": ("power", 2)},
    ),
    "MIDC raw": (
        table("Year,DOY,MST,Global [W/m^2]", "{t.year},{t.dayofyear},{t.hour}00,250"),
        {},
        f"{DAY}-07:00",
        {"Global [W/m^2]": ("irradiance", 1)},
    ),
    "Renewables.ninja": (
        table(
            "# Units: time in UTC, local_time in Asia/Dubai, electricity in kW\n"
            "time,local_time,electricity",
            "{t},{t:%Y-%m-%d} 0{k}:00,0.5",
        ),
        {"timezone": "Asia/Dubai"},
        "2024-06-13T04:00+04:00",
        {"electricity": ("power", 2)},
    ),
    "Pecan Street": (
        table("dataid,local_15min,grid,car1", "26,{t}-05,1,0", "43,{t}-05,2,0"),
        {"unit": "kW", "columns": ["grid"]},
        f"{DAY}-05:00",
        {"26 grid": ("net", 4), "43 grid": ("net", 8)},
    ),
    "homes known only by a number": (
        table("nr,time,load", "7,{t},1", "9,{t},2"),
        {"unit": "kW"},
        DAY,
        {"7 load": ("power", 4), "9 load": ("power", 8)},
    ),
    "a home's watts": (
        table("time,house,pv", "{t},50{k},0"),
        {"unit": "W"},
        DAY,
        {"house": ("power", 2.006), "pv": ("power", 0)},
    ),
    "dates in the title, padded by a spreadsheet": (
        table(
            "From,2024-06-13,,\nTo,2024-06-14,,\nUnit,Wh,,\nMeter,Date,Time,Value",
            "A1,{t:%Y/%m/%d},{t:%H:%M},500",
        ),
        {},
        DAY,
        {"A1": ("power", 2)},
    ),
    "a stamp beside its day and hours": (
        table("day,time,from,to,price (EUR/kWh)", "{t:%d.%m.%Y},{t},{t:%H:%M},{end:%H:%M},0.1"),
        {},
        DAY,
        {"price (EUR/kWh)": ("price", 0.1)},
    ),
    "a phase after the unit": (
        table("Time UTC,Drawn Wh (A),Returned Wh (A),Current (A)", "{t},250,500,3"),
        {},
        UTC,
        {"Drawn Wh (A)": ("import", 1), "Returned Wh (A)": ("export", 2)},
    ),
    "Enedis": (
        table(
            "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Unite;Pas en minutes\n"
            "01234567890123;Courbe de charge;13/06/2024;14/06/2024;W;60\nHorodate;Valeur",
            "{end:%Y-%m-%dT%H:%M:%S}+02:00;500",
            count=24,
        ),
        {},
        f"{DAY}+02:00",
        {"Valeur": ("power", 12)},
    ),
    "the span of the request in every row": (
        table(
            "Identifiant PRM;Date de debut;Date de fin;Unite;Horodate;Valeur",
            "30000000000001;2024-06-13 00:00;2024-06-14 00:00;W;{t};500",
        ),
        {},
        DAY,
        {"Valeur": ("power", 2)},
    ),
    "Datadis": (
        table("CUPS;Fecha;Hora;Consumo_kWh;Metodo", "ES01;{t:%d/%m/%Y};{end.hour};0,25;R", count=23)
        + "ES01;13/06/2024;24;0,25;E\n",
        {},
        DAY,
        {"Consumo_kWh": ("power", 6)},
    ),
    "a rating in every row": (
        table("time,load (kW),connection", "{t},1,11 kW"),
        {},
        DAY,
        {"load (kW)": ("power", 4)},
    ),
    "Grafana": (
        table("Time,Load", "{t},500 W\n{t:%Y-%m-%d %H}:30,1.5 kW"),
        {},
        DAY,
        {"Load": ("power", 4)},
    ),
    "a row per day that gives its interval": (
        table(
            "date,channel,interval,unit,00:00,12:00",
            *("{t:%Y-%m-%d},a,720,kW,1,1", "{t:%Y-%m-%d},b,720,kW,2,2"),
            freq="D",
        ),
        {},
        DAY,
        {"a": ("power", 96), "b": ("power", 192)},
    ),
    "parts under two rows of headings, over a total": (
        table("When,When,When,When,Site\nYear,Month,Day,Hour,Load (kW)", PARTS + ",1")
        + "Total,,,,4\n",
        {},
        DAY,
        {"Load (kW)": ("power", 4)},
    ),
    "joined files, the first of them short": (
        table("time,kW,remark", "{t},1,new", count=2)
        + table("time,kW,remark", "{t},1,", start="2024-06-13 02:00"),
        {},
        DAY,
        {"kW": ("power", 6)},
    ),
    "OBIS codes": (
        table("Zeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", "{t:%d.%m.%Y %H:%M};0,5;0,25"),
        {},
        DAY,
        {"1-1:1.29.0 [kWh]": ("import", 2), "1-1:2.29.0 [kWh]": ("export", 1)},
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_totals(read, name):
    content, options, start, expected = EXPORTS[name]
    found = read(content, **options)
    assert (totals(found), start_of(found[0])) == (expected, start)


@pytest.mark.parametrize("name", ["Octopus", "Home Assistant", "NSRDB", "PG&E", "Elexon"])
def test_an_export_from_windows_is_the_same(read, name):
    content, options, _, expected = EXPORTS[name]
    assert totals(read(content.replace("\n", "\r\n").encode("utf-16"), **options)) == expected
