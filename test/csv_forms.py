"""One small table, and one clock, in the many ways that they get written."""

from datetime import datetime, timedelta

STEP = 20_000_000
EPOCH = 1_700_000_000_123_456_789


def date(form):
    start = datetime(2024, 2, 1, 23, 59, 59)
    return lambda k: (start + timedelta(milliseconds=20 * k)).strftime(form)


CLOCKS = {
    "t": lambda k: 1234.5 + k * 0.02,
    "Time (ms)": lambda k: 20 * k,
    "time": lambda k: 5000 + 20 * k,
    "TimeUS": lambda k: 20_000 * k,
    "t [µs]": lambda k: 20_000 * k,
    "millis": lambda k: 20 * k,
    "timestamp": lambda k: 1_200_000_000 + 20_000 * k,
    "stamp": lambda k: 1_700_000_000_000 + 20 * k,
    "uptime": lambda k: 10**12 + STEP * k,
    "%time": lambda k: EPOCH + STEP * k,
    "__time": lambda k: EPOCH / 1e9 + k * 0.02,
    "when": lambda k: (EPOCH + STEP * k) // 1000,
    "header.stamp.sec,header.stamp.nanosec": lambda k: "{},{}".format(
        *divmod(EPOCH + STEP * k, 10**9)
    ),
    "datetime": date("%Y-%m-%d %H:%M:%S.%f"),
    "utc": date("%Y-%m-%dT%H:%M:%S.%fZ"),
    "local": date("%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "Datum": date("%d.%m.%Y %H:%M:%S.%f"),
    "Date": date("%m/%d/%Y %I:%M:%S.%f %p"),
    "logged": date("%d-%b-%Y %H:%M:%S.%f"),
    "written": date('"%b %d, %Y %H:%M:%S,%f"'),
    "Date,Time": date("%d/%m/%y,%H:%M:%S.%f"),
    "time of day": date("%H:%M:%S.%f"),
    "minutes and seconds": date("%M:%S.%f"),
}


def rows(count):
    return [(k / 10, 1.25 * (-1) ** k * (k % 5), 0.5 * (k % 3)) for k in range(count)]


def body(count, form="{t},{x},{u}"):
    return "".join(
        form.format(k=k, t=t, x=x, u=u) + "\n" for k, (t, x, u) in enumerate(rows(count))
    )


def forms(count):
    clean = "t,x,u\n" + body(count)
    return {
        "clean": clean,
        "semicolons and decimal commas": clean.replace(",", ";").replace(".", ","),
        "tabs": clean.replace(",", "\t"),
        "tabs and decimal commas": clean.replace(",", "\t").replace(".", ","),
        "spaces": "t x u\n" + body(count, "  {t:<6} {x:8} {u}"),
        "spaces and units": "t [s] x [m] u [N]\n" + body(count, "{t} {x} {u}"),
        "spaces after commas": clean.replace(",", ", "),
        "Windows line ends": clean.replace("\n", "\r\n"),
        "old Mac line ends": clean.replace("\n", "\r"),
        "doubled line ends": clean.replace("\n", "\r\r\n"),
        "no last line end": clean.rstrip(),
        "comments": "# robot, run, three\n" + clean.replace("\n0.3,", "\n# pause\n0.3,"),
        "a title and settings": "Trial 3,,\nRate,10\nDate,2024-01-02 10:00\n\n" + clean,
        "a separator hint": "sep=;\n" + clean.replace(",", ";"),
        "a commented header": "# made by a logger\n# " + clean,
        "a commented header with spaces": "# t x u\n" + body(count),
        "a units row": "t,x,u\ns,m/s,N\n" + body(count),
        "an index": ",t,x,u\n" + body(count, "{k},{t},{x},{u}"),
        "an index that the header lacks": "t,x,u\n" + body(count, '"{k}",{t},{x},{u}'),
        "trailing delimiters": "t,x,u\n" + body(count, "{t},{x},{u},"),
        "a trailing delimiter in the header": "t,x,u,\n" + body(count),
        "quotes": '"t","x","u"\n' + body(count, '"{t}","{x}","{u}"'),
        "quoted decimal commas": "t,x,u\n" + body(count, '"{t}","{x}","{u}"').replace(".", ","),
        "text": "mode,t,x,u,remark\n" + body(count, 'auto,{t},{x},{u},"a, b;\nc"'),
        "exponents and minus signs": "t,x,u\n"
        + body(count, "{t:e},{x:+E},{u}").replace(",-", ",−"),
        "empty rows": clean.replace("\n0.3,", "\n\n,,\n0.3,") + ",,\n" * 30,
        "a repeated header": clean.replace("\n0.3,", "\nt,x,u\n0.3,"),
        "a cut last row": clean + f"{count / 10},3",
        "a cut last cell": clean + f"{count / 10},3.0,1",
        "zeros after a power loss": clean + "\0" * 500,
        "a row written twice": clean.replace("0.1,-1.25,0.5\n", "0.1,-1.25,0.5\n" * 2),
        "the newest row first": "t,x,u\n" + "".join(reversed(body(count).splitlines(True))),
    }
