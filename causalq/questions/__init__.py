"""Each question says which kernels it needs, and which state of a treatment each of them sees.

A *product* is some kernels that are multiplied and then summed; a question is one product, or a difference of two. A
*held* variable is asked about at one state only, so it is no axis of the answer. In a question of two worlds, the
*sight* says which variables see the treatment as it is set. A *stand-in* x° is the node for the value that a rule sets,
where that rule reads x's natural value.
"""
