OPENQASM 3.0;
include "stdgates.inc";
bit[1] e;
qubit[1] s_0;
qubit[1] emit;
h s_0[0];
barrier s_0[0], emit[0];  // k=0 z=0.800
x s_0[0];
ry(0.684719203002283) emit[0];
cx s_0[0], emit[0];
ry(-0.684719203002283) emit[0];
cx s_0[0], emit[0];
x s_0[0];
ry(0.765392826220454) emit[0];
cx s_0[0], emit[0];
ry(-0.765392826220454) emit[0];
cx s_0[0], emit[0];
e[0] = measure emit[0];
