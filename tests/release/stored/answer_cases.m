% Answers for P1 of ers. Run this in MATLAB or Octave, then verify with --answers answers.mat.
load('cases.mat');
answers = cell(numel(cases), 1);
for k = 1:numel(cases)
    c = cases{k};  % inputs, queue levels, prices and parameters, in SI; devices run along a row
    a = struct('checksum', c.checksum);
    try
        % Replace these lines by your solver.
        a.admitted = zeros(size(c.gain));  % bit
    catch problem
        a.error = problem.message;
    end
    answers{k} = a;
end
save('answers.mat', 'answers', '-v7');
