OPENQASM 3.0;
include "stdgates.inc";
bit[1] e;
qubit[1] emit;
barrier emit[0];  // k=1 z=0.400
ry(0.2446902699674188) emit[0];
e[0] = measure emit[0];
reset emit[0];
