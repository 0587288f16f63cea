OPENQASM 3.0;
include "stdgates.inc";
bit[1] e;
bit[1] outcome;
qubit[1] s_0;
qubit[1] emit;
U(1.5707963267948966, 0.0, -0.0) s_0[0];
barrier s_0[0], emit[0];  // k=0 z=0.950
ry(-0.20627375849657048) emit[0];
cz s_0[0], emit[0];
ry(1.7275135001423232) emit[0];
e[0] = measure emit[0];
barrier s_0[0], emit[0];
outcome[0] = measure s_0[0];
