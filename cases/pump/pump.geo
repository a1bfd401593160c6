// The impeller of a radial pump, between its eye and a diffuser without vanes.
// Each blade follows a logarithmic spiral, and leans back from the anticlockwise turn.
eye = 0.03; inner = 0.045; outer = 0.1; rim = 0.14;
blades = 6; angle = 25 * Pi / 180; thickness = 0.004; n = 24;

Point(1) = {0, 0, 0};
Point(2) = {eye, 0, 0}; Point(3) = {-eye, 0, 0}; Point(4) = {rim, 0, 0}; Point(5) = {-rim, 0, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 2}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 4};
Curve Loop(1) = {3, 4}; Curve Loop(2) = {1, 2};
For k In {1 : blades}
  For i In {0 : 2 * n - 1}
    s = (1 - Cos(Pi * i / n)) / 2;
    r = inner + s * (outer - inner);
    half = (i < n ? 1 : -1) * 1.3 * thickness * Sqrt(s) * (1 - s);
    turn = 2 * Pi * k / blades - Log(r / inner) / Tan(angle);
    Point(100 * k + i) = {r * Cos(turn) + half * Cos(turn + angle),
                          r * Sin(turn) + half * Sin(turn + angle), 0};
  EndFor
  Spline(10 + k) = {100 * k : 100 * k + 2 * n - 1, 100 * k};
  Curve Loop(10 + k) = {10 + k};
EndFor
Plane Surface(1) = {1, 2, 11 : 10 + blades};

Field[1] = Distance; Field[1].CurvesList = {11 : 10 + blades}; Field[1].Sampling = 400;
Field[2] = MathEval; Field[2].F = "min(0.0008 + 0.2 * F1, 0.003)";
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("eye") = {1, 2};
Physical Curve("rim") = {3, 4};
Physical Curve("blades") = {11 : 10 + blades};
Physical Surface("rotor") = {1};
