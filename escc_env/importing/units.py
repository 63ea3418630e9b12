"""The units that a header or an option may state."""

METRES = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
    | {"km": 1e3, "cm": 1e-2, "mm": 1e-3}
    | dict.fromkeys(("ft", "feet"), 0.3048)
)
SECONDS = (
    dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
    | dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
    | {"us": 1e-6, "μs": 1e-6, "ns": 1e-9}
    | dict.fromkeys(("min", "minutes"), 60.0)
    | dict.fromkeys(("h", "hours"), 3600.0)
    | dict.fromkeys(("d", "days"), 86400.0)
    | {"utc": 0.0}  # may end a header, but is no unit
)
MBPS = {
    spelling: size
    for prefix, size in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))
    for spelling in (f"{prefix}bps", f"{prefix}bitps")
} | {"bytes": 8e-6, "kbytes": 8e-3, "mbytes": 8.0}
LEVELS = {
    "dbm": "received strengths in dBm",
    "db": "gains in dB",
    "loss": "path loss in positive dB",
    "linear": "linear power gains",
    "mw": "received powers in mW",
    "w": "received powers in W",
}
