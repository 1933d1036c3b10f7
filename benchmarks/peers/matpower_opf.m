% MATPOWER's AC OPF with its DC lines switched on: octave matpower_opf.m MATPOWER_FOLDER CASE
args = argv();
for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
    addpath(fullfile(args{1}, folder{1}));
end
mpc = loadcase(args{2});
if isfield(mpc, 'dcline')
    mpc = toggle_dcline(mpc, 'on');
end
result = runopf(mpc, mpoption('verbose', 0, 'out.all', 0));
printf('{"cost": %.10g, "converged": %s}\n', result.f, mat2str(result.success == 1));
