"""Coverage-guided fuzzing of the parser and every state machine. It is not part of CI.

pip install -e '.[fuzz]' && python -m tests.fuzz [DATAGRAMS] [libFuzzer's options]
"""

import os
import sys
import time

import atheris

import protocol.code.decoder  # noqa: F401  Numba cannot compile instrumented code.

with atheris.instrument_imports(include=["protocol.roles", "protocol.wire"]):
    from tests.support.fuzzing import Fuzzer


def main():
    options = [word for word in sys.argv[1:] if not word.isdigit()]
    wanted = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1_000_000)
    fuzzer = Fuzzer()

    def one_input(data):
        before = fuzzer.datagrams
        fuzzer.feed(data)
        if fuzzer.datagrams // 50_000 > before // 50_000:
            print(f"{fuzzer.datagrams} datagrams", flush=True)
        if fuzzer.datagrams >= wanted:
            print(f"{fuzzer.datagrams} datagrams, no error, {time.process_time():.0f} CPU seconds")
            print(f"refused: {dict(fuzzer.drops.most_common())}", flush=True)
            os._exit(0)  # libFuzzer counts inputs and not datagrams, and takes an exit for a crash.

    atheris.Setup([sys.argv[0], "-seed=1", "-max_len=512", "-len_control=0", *options], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
