"""The sizes of converted circuits in a file."""

import numpy as np

from hybridopf.formats.sheets.columns import NAN, Sheet, Sheets, differs


def switch_off_open_links(links: Sheet) -> None:
    """In another program's power flow, a link of size 0 would still hold its buses' voltages."""
    is_open = links["size_mw"] == 0
    links["size_mw"][is_open & ~links["in_service"]] = NAN  # so that it stays off when read
    links["in_service"] &= ~is_open


def switch_on_open_links(links: Sheet) -> None:
    """In service, a link of size 0 keeps its circuit a part of the original AC grid."""
    links["in_service"] |= (links["size_mw"] == 0) & (links["p_max_mw"] == 0)


def drop_edited_sizes(case: Sheets) -> None:
    """A limit that was edited replaces the size of its circuit."""
    links = case.tables["dc_branches"]
    is_edited = ~np.isnan(links["size_mw"]) & differs(links["size_mw"], links["p_max_mw"])
    if is_edited.any():
        links["size_mw"][np.isin(links["ac_row"], links["ac_row"][is_edited])] = NAN
        name = "{:.0f}-{:.0f}".format(*(links[end][is_edited.argmax()] for end in ("from", "to")))
        case.notes.append(
            f"The size of link {name}, and of any like it, is ignored because its active power "
            f"limit differs. To resize a link, use --convert {name}:MW."
        )
