OPENQASM 3.0;
include "stdgates.inc";
bit[1] e;
bit[3] outcome;
qubit[3] s_0;
qubit[1] emit;
U(1.5707963267948966, 0.0, -0.0) s_0[0];
U(1.5707963267948966, 0.0, -0.0) s_0[1];
U(1.5707963267948966, 0.0, -0.0) s_0[2];
barrier s_0[0], s_0[1], s_0[2], emit[0];  // k=1 z=0.950
ry(0.2628843594243494) emit[0];
cz s_0[1], emit[0];
ry(1.4106303914664187) emit[0];
e[0] = measure emit[0];
barrier s_0[0], s_0[1], s_0[2], emit[0];
outcome[0] = measure s_0[0];
outcome[1] = measure s_0[1];
outcome[2] = measure s_0[2];
