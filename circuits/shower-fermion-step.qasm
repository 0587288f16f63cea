OPENQASM 3.0;
include "stdgates.inc";
bit[2] e;
qubit[1] q0;
qubit[1] emit;
barrier q0[0], emit[0];  // k=0 z=0.826
if (e[0]) {
  ry(-0.43331236048947486) emit[0];
  cz q0[0], emit[0];
  ry(1.7022355124884736) emit[0];
}
e[1] = measure emit[0];
reset emit[0];
