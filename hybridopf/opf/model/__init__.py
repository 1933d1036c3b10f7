"""The optimal power flow, stated once for every solver."""
