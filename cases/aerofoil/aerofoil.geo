// NACA 0012 with a closed trailing edge and a chord of 1, in a circle of 500 chords.
// A layer of quadrilaterals, the first at y+ of about 1, lies within triangles.
n = 80;
For i In {0 : 2 * n - 1}
  x = (1 + Cos(Pi * i / n)) / 2;
  half = 0.6 * (0.2969 * Sqrt(x) - 0.126 * x - 0.3516 * x^2 + 0.2843 * x^3 - 0.1036 * x^4);
  Point(i + 1) = {x, (i < n ? 1 : -1) * half, 0};
EndFor
Spline(1) = {1 : n + 1};
Spline(2) = {n + 1 : 2 * n, 1};
Transfinite Curve{1, 2} = 130 Using Bump 0.06;

Point(1001) = {0, 0, 0}; Point(1002) = {500, 0, 0}; Point(1003) = {-500, 0, 0};
Circle(3) = {1002, 1001, 1003}; Circle(4) = {1003, 1001, 1002};
Curve Loop(1) = {3, 4}; Curve Loop(2) = {1, 2}; Plane Surface(1) = {1, 2};

Field[1] = BoundaryLayer;
Field[1].CurvesList = {1, 2}; Field[1].FanPointsList = {1}; Field[1].FanPointsSizesList = {16};
Field[1].Size = 8e-6; Field[1].Ratio = 1.2; Field[1].Thickness = 0.03; Field[1].Quads = 1;
BoundaryLayer Field = 1;
Field[2] = Distance; Field[2].CurvesList = {1, 2}; Field[2].Sampling = 200;
Field[3] = MathEval; Field[3].F = "0.006 + 0.13 * F2";
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("wing") = {1, 2};
Physical Curve("far") = {3, 4};
Physical Surface("air") = {1};
