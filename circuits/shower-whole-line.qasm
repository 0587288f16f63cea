OPENQASM 3.0;
include "stdgates.inc";
bit[5] e;
bit[1] flavor;
qubit[1] q0;
qubit[1] emit;
U(1.5707963267948966, 0.0, -3.141592653589793) q0[0];
barrier q0[0], emit[0];  // k=0 z=0.924 q=4.25 GeV, step 0, emitted
ry(-0.5251520208078575) emit[0];
cz q0[0], emit[0];
ry(1.7843965834465885) emit[0];
e[0] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.862 q=0.767 GeV, step 1, emitted
if (e[0]) {
  ry(-0.33877029787401747) emit[0];
  cz q0[0], emit[0];
  ry(1.7562209722957267) emit[0];
}
e[1] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.294 q=0.474 GeV, step 2
if (e[1]) {
  ry(-0.3205488500563678) emit[0];
  cz q0[0], emit[0];
  ry(0.97690632417248) emit[0];
}
e[2] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.816 q=0.678 GeV, step 3
if (!e[1]) {
  ry(-0.3504616774458699) emit[0];
  cz q0[0], emit[0];
  ry(0.9935940493382283) emit[0];
}
e[3] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.609 q=0.322 GeV, step 4
if (e[3]) {
  ry(-0.2799242334044655) emit[0];
  cz q0[0], emit[0];
  ry(0.901632511874665) emit[0];
}
e[4] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // read
U(1.5707963267948966, 0.0, -3.141592653589793) q0[0];
flavor[0] = measure q0[0];
