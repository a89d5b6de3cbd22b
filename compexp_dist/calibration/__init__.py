"""The posterior of a simulator's unknown factors, from its emulators and some measurements.

A *setting* is one combination of the factors that were set for a measurement. The sampler moves in
*normal coordinates*, in which the prior is standard normal: one for each unknown, and then one for
each *nuisance* parameter, such as an sd of the noise. Arrays of them are (draw, coordinate).
"""
