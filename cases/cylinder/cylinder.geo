// Schäfer and Turek's channel: a ring of quadrilaterals round the cylinder, and triangles beyond.
// To mesh it again: gmsh -2 cylinder.geo
Point(1) = {0, 0, 0}; Point(2) = {2.2, 0, 0}; Point(3) = {2.2, 0.41, 0}; Point(4) = {0, 0.41, 0};
Point(5) = {0.2, 0.2, 0};
For i In {0:3}
  Point(10 + i) = {0.2 + 0.05 * Cos(i * Pi / 2), 0.2 + 0.05 * Sin(i * Pi / 2), 0};
  Point(20 + i) = {0.2 + 0.15 * Cos(i * Pi / 2), 0.2 + 0.15 * Sin(i * Pi / 2), 0};
EndFor
For i In {0:3}
  Line(1 + i) = {1 + i, 1 + (i + 1) % 4};
  Circle(10 + i) = {10 + i, 5, 10 + (i + 1) % 4};
  Circle(20 + i) = {20 + i, 5, 20 + (i + 1) % 4};
  Line(30 + i) = {10 + i, 20 + i};
EndFor
For i In {0:3}
  Curve Loop(10 + i) = {30 + i, 20 + i, -(30 + (i + 1) % 4), -(10 + i)};
  Plane Surface(10 + i) = {10 + i};
EndFor
Transfinite Curve{10:13, 20:23} = 41;
Transfinite Curve{30:33} = 41 Using Progression 1.045;
Transfinite Surface{10:13};
Recombine Surface{10:13};

Curve Loop(1) = {1:4};
Curve Loop(2) = {20:23};
Plane Surface(1) = {1, 2};
Field[1] = MathEval;
Field[1].F = "0.006 + 0.025 * Max(x - 0.45, 0)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("cylinder") = {10:13};
Physical Surface("fluid") = {1, 10:13};
Mesh.Binary = 1;
Mesh.MshFileVersion = 2.2;
