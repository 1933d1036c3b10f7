"""The JSON of PowerModels.jl."""
