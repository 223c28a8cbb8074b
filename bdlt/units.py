"""Numbers as people read them, the same in the terminal and in the report."""

UNKNOWN = "-"


def size(count: float | None) -> str:
    if count is None:
        return UNKNOWN
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.0f} {unit}" if unit == "B" or count >= 99.95 else f"{count:.3g} {unit}"


def speed(bytes_per_second: float | None) -> str:
    return UNKNOWN if bytes_per_second is None else f"{size(bytes_per_second)}/s"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    if 0 < seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    if seconds < 120:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"


def percent(share: float | None) -> str:
    """With as many decimals as it takes for only none to read 0%, and only all 100%."""
    if share is None:
        return UNKNOWN
    if share in (0, 1):
        return f"{share:.0%}"
    decimals = next((d for d in range(1, 8) if 0 < round(100 * share, d) < 100), 8)
    return f"{share:.{decimals}%}"


def rate(value: float | None) -> str:
    """An erasure rate, which spans many decades."""
    if value is None:
        return UNKNOWN
    return f"{value:.2e}" if 0 < value < 1e-4 else f"{value:.3g}"


def count_of(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
