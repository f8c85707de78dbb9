"""Steady heat in a square plate of random conductivity, solved by scikit-fem.

-div(k grad T) = 10 on the unit square. The left edge is held at 0, the right at 1, the others are insulated.

bbuq run plate.py:plate -n 200
"""

import numpy as np
import skfem
from skfem.helpers import dot, grad

import bbuq

EDGE = np.linspace(0, 1, 17)
MESH = skfem.MeshTri.init_tensor(EDGE, EDGE)
BASIS = skfem.Basis(MESH, skfem.ElementTriP1())
HELD = BASIS.get_dofs(lambda x: (x[0] == 0) | (x[0] == 1))
LOAD = skfem.LinearForm(lambda v, _: 10 * v).assemble(BASIS)

# One value of k for each triangle, at its centre and weighted by its area.
CONDUCTIVITY = bbuq.RandomField(
    MESH.p[:, MESH.t].mean(axis=1).T,
    weights=BASIS.dx.sum(axis=1),
    kernel="gaussian",
    length=0.4,
    log_mean=0,
    log_std=0.3,
    variance=0.95,
)


@skfem.BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@bbuq.model({"k": CONDUCTIVITY})
def plate(k):
    stiffness = conduction.assemble(BASIS, k=np.broadcast_to(k[:, None], BASIS.dx.shape))
    return {"temperature": skfem.solve(*skfem.condense(stiffness, LOAD, x=MESH.p[0].copy(), D=HELD))}
