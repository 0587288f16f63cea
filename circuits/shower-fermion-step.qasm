OPENQASM 3.0;
include "stdgates.inc";
bit[5] e;
bit[1] flavor;
qubit[1] q0;
qubit[1] emit;
barrier q0[0], emit[0];  // k=0 z=0.862 q=0.767 GeV, step 1, emitted
if (e[0]) {
  ry(-0.33877029787401747) emit[0];
  cz q0[0], emit[0];
  ry(1.7562209722957267) emit[0];
}
e[1] = measure emit[0];
reset emit[0];
