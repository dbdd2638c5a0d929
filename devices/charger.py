"""A charger that joins `v2g live`, run after run. Its hardware calls are in hardware.py."""

from charging import Charger
from hardware import Hardware
from paho_link import PahoLink, command_line

FAREWELL_MS = 8000  # A connection that was lost is dialled again within 4 s.


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--max-kw", type=float, default=11.0, help="never exceeded (%(default)s)")
    parser.add_argument("--safe-kw", type=float, default=0.0, help="with no run (%(default)s)")
    options = parser.parse_args()
    try:
        link = PahoLink(options)
        charger = Charger(link, Hardware(link, options.max_kw, options.safe_kw))
    except (ValueError, OSError) as error:
        parser.error(str(error))

    with link:
        try:
            while True:
                link.step()
                charger.step()
        finally:
            charger.release()
            until_ms = link.wall_ms + FAREWELL_MS
            while charger.unacknowledged and link.wall_ms < until_ms:
                link.step()
                charger.resend()
            charger.give_up()


if __name__ == "__main__":
    main()
