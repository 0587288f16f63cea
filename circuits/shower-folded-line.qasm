OPENQASM 3.0;
include "stdgates.inc";
bit[1] e;
bit[1] flavor;
qubit[1] q0;
qubit[1] emit;
barrier q0[0], emit[0];  // k=0 outcome 0
ry(1.021587575039685) q0[0];
ry(1.2626871422295345) emit[0];
cz q0[0], emit[0];
ry(1.2626871422295345) emit[0];
barrier q0[0], emit[0];  // k=0 outcome 1 or 2
ry(2.404623535287972) q0[0];
e[0] = measure emit[0];
flavor[0] = measure q0[0];
// What the bits of line k=0 mean (. is either value)
//
// e0  f  outcome                                       emits (q in GeV)  ends as  mean chance
// --  -  -------  -----------------------------------------------------  -------  -----------  ------
//  1  .        0  A q=7.09 z=0.977; A q=1.28 z=0.907; A q=0.322 z=0.509     chi1        0.454  chosen
//  0  0        1                                                nothing     chi2        0.441
//  0  1        2                                                nothing     chi1        0.105
