"""Why a result is as it is: rank, exactness, prices and diagnosis."""
