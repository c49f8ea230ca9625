"""Trades as ORE and Strata write them."""

import csv
import io


def xml(**children):
    """A dict is a nested element, and a list repeats its element."""
    parts = []
    for tag, values in children.items():
        for value in values if isinstance(values, list) else [values]:
            if value is not None:
                parts.append(f"<{tag}>{xml(**value) if isinstance(value, dict) else value}</{tag}>")
    return "".join(parts)


def _leg(kind, payer, tenor, rules, overrides):
    schedule = {"StartDate": "2026-03-16", "EndDate": "20310316", "Tenor": tenor}
    schedule |= {"Calendar": "TARGET", "Convention": "MF", **rules}
    leg = {"LegType": kind, "Payer": payer, "Currency": "EUR", "PaymentConvention": "MF"}
    return leg | {"Notionals": {"Notional": 5e7}, "ScheduleData": {"Rules": schedule}} | overrides


def fixed(rate=0.025, rules=(), **overrides):
    rates = {"DayCounter": "30/360 (Bond Basis)", "FixedLegData": {"Rates": {"Rate": rate}}}
    return _leg("Fixed", "true", "1Y", dict(rules), rates | overrides)


def floating(data=(), rules=(), **overrides):
    rates = {"DayCounter": "A360", "FloatingLegData": {"Index": "EUR-EURIBOR-6M", **dict(data)}}
    return _leg("Floating", "false", "6M", dict(rules), rates | overrides)


def option(*dates, **overrides):
    style = "European" if len(dates) == 1 else "Bermudan"
    terms = {"LongShort": "Long", "OptionType": "Put", "Style": style, "Settlement": "Physical"}
    return terms | {"ExerciseDates": {"ExerciseDate": list(dates)}} | overrides


def trade(kind="Swap", name="a", **data):
    legs = {} if kind == "ForwardRateAgreement" else {"LegData": [fixed(), floating()]}
    body = xml(TradeType=kind, Envelope={"CounterParty": "Bank"}, **{f"{kind}Data": legs | data})
    return f'<Trade id="{name}">{body}</Trade>'


def portfolio(*trades):
    return "\n".join(['<?xml version="1.0"?>', "<Portfolio>", *trades, "</Portfolio>"])


def strata(*rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


BY_CONVENTION = {
    "Strata Trade Type": "Swap",
    "Id": "a",
    "Convention": "EUR-FIXED-1Y-EURIBOR-6M",
    "Buy Sell": "Buy",
    "Start Date": "16/03/2026",
    "Tenor": "P5Y",
    "Notional": "50000000",
    "Fixed Rate": "2.5",
}
IN_FULL = {
    "Strata Trade Type": "Swap",
    "Id": "a",
    "Start Date": "2026-03-16",
    "End Date": "2031-03-16",
    "Currency": "EUR",
    "Notional": "50000000",
    "Leg 1 Direction": "Pay",
    "Leg 1 Frequency": "P12M",
    "Leg 1 Fixed Rate": "2.5",
    "Leg 1 Date Calendar": "EUTA",
    "Leg 1 Compounding Method": "None",
    "Leg 2 Direction": "Receive",
    "Leg 2 Frequency": "6M",
    "Leg 2 Index": "EUR-EURIBOR-Reuters",
    "Leg 2 Date Calendar": "EUTA",
    "Leg 2 Fixing Offset Days": "-2",
    "Leg 2 Fixing Offset Calendar": "EUTA",
    "Leg 2 Notional Final Exchange": "false",
}
