"""The one search for confidence limits and p-values.

The signed root of a quantity at a value z is ±√(2 × the drop in the objective when the quantity is
held at z), with the sign of z less the estimate. It is about standard normal. A 95% limit is where
it reaches ±1.96, and a p-value comes from its size at no effect. Everything that changes an
interval, such as clusters, imputation or a posterior, does so by changing the signed root.
"""
