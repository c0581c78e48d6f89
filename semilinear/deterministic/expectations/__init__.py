"""log E exp(h(X_T)) by quadrature, for the forms of h that allow it in any dimension."""
