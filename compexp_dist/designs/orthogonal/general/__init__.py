"""All orthogonal arrays, linear or not, up to the order of runs, of factors and of levels.

An array here is (factor, run), of levels as bytes. A batch has one more axis before those.

`tree` lists one array of each class, and `exchange` samples a size that has too many. `ranking`
scores the arrays of either, each in the best of its `orders`.
"""
