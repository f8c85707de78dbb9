"""The methods of Doostan and Owhadi, "A non-adapted sparse approximation of PDEs with stochastic inputs".

| in the paper | here |
|---|---|
| section 3.1, the total-order basis | `method` |
| section 3.6, delta by cross-validation | `tolerance` |
| section 3.7, problem (P_0,delta) | `omp` |
| section 3.7, problem (P_1,delta) | `bpdn`, with `homotopy` for its whole path |

The theorem of section 3.4 is in `bbuq.estimates.theory`.
"""
