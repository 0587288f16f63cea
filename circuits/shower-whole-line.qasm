OPENQASM 3.0;
include "stdgates.inc";
bit[8] e;
bit[1] flavor;
qubit[1] q0;
qubit[1] emit;
U(1.5707963267948966, 0.0, -3.141592653589793) q0[0];
barrier q0[0], emit[0];  // k=0 z=0.980
ry(-0.5661666221408037) emit[0];
cz q0[0], emit[0];
ry(1.706556053731195) emit[0];
e[0] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.826
if (e[0]) {
  ry(-0.43331236048947486) emit[0];
  cz q0[0], emit[0];
  ry(1.7022355124884736) emit[0];
}
e[1] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.910
if (e[1]) {
  ry(-0.3173734889861347) emit[0];
  cz q0[0], emit[0];
  ry(0.9417861267353304) emit[0];
}
e[2] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.679
if (e[2]) {
  ry(-0.25364832777772206) emit[0];
  cz q0[0], emit[0];
  ry(0.7378172773669278) emit[0];
}
e[3] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.510
if (e[3]) {
  ry(-0.05806666325246047) emit[0];
  cz q0[0], emit[0];
  ry(0.17422466066841394) emit[0];
}
e[4] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.549
if (e[4]) {
  ry(-0.20389225807092531) emit[0];
  cz q0[0], emit[0];
  ry(0.6402818338887704) emit[0];
}
e[5] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.687
if (!e[4]) {
  ry(-0.3282602964445224) emit[0];
  cz q0[0], emit[0];
  ry(1.05050236481508) emit[0];
}
e[6] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];  // k=0 z=0.524
if (e[6]) {
  ry(-0.13773311206066843) emit[0];
  cz q0[0], emit[0];
  ry(0.4177417640229637) emit[0];
}
e[7] = measure emit[0];
reset emit[0];
barrier q0[0], emit[0];
U(1.5707963267948966, 0.0, -3.141592653589793) q0[0];
flavor[0] = measure q0[0];
