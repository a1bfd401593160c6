// A spheroid, 1 m long and 0.25 m thick, with eight layers of prisms within tetrahedra.
a = 0.5; b = 0.125; tip = 0.008; side = 0.02; far = 0.8;
Point(1) = {0, 0, 0}; Point(2) = {-a, 0, 0, tip}; Point(3) = {a, 0, 0, tip};
For i In {0 : 3}
  Point(4 + i) = {0, b * Cos(i * Pi / 2), b * Sin(i * Pi / 2), side};
  Ellipse(1 + i) = {2, 1, 2, 4 + i};
  Ellipse(5 + i) = {3, 1, 3, 4 + i};
EndFor
For i In {0 : 3}
  Circle(9 + i) = {4 + i, 1, 4 + (i + 1) % 4};
EndFor
For i In {0 : 3}
  j = (i + 1) % 4;
  Curve Loop(1 + i) = {1 + j, -(9 + i), -(1 + i)}; Surface(1 + i) = {1 + i};
  Curve Loop(5 + i) = {5 + i, 9 + i, -(5 + j)}; Surface(5 + i) = {5 + i};
EndFor

heights[] = {}; ones[] = {};
For i In {1 : 8}
  heights[] += 0.0008 * (1.25^i - 1) / 0.25; ones[] += 1;
EndFor
made[] = Extrude { Surface{1 : 8}; Layers{ones[], heights[]}; Recombine; };
For i In {0 : 7}
  tops[i] = made[5 * i]; layers[i] = made[5 * i + 1];
EndFor

Point(1001) = {-3, -3, -3, far};
edge[] = Extrude {8, 0, 0} { Point{1001}; };
face[] = Extrude {0, 6, 0} { Curve{edge[1]}; };
box[] = Extrude {0, 0, 6} { Surface{face[1]}; };
sides[] = {face[1], box[0], box[{2 : 5}]};
Delete { Volume{box[1]}; }
Surface Loop(1001) = {sides[]}; Surface Loop(1002) = {tops[]};
Volume(1001) = {1001, 1002};

Field[1] = Distance; Field[1].SurfacesList = {1 : 8}; Field[1].Sampling = 40;
Field[2] = MathEval; Field[2].F = "0.02 + 0.25 * F1";
Background Field = 2;

Physical Surface("hull") = {1 : 8};
Physical Surface("far") = {sides[]};
Physical Volume("water") = {layers[], 1001};
