"""The kind `oa`: the best orthogonal arrays of a size, or one array by its name.

A *linear* array is made of all the combinations of the rows of its *generator*. A *general* array
need not be linear. A *class* holds the arrays that are the same but for some reordering, and a
search visits one array of each. If the criterion depends on theta, there is a *ranking* for each
theta, and otherwise only one. The best arrays of a ranking are its *leaders*.
"""
