% MATPOWER's power flow, with and without reactive limits, as one line of JSON for each case:
% octave matpower_pf.m MATPOWER_FOLDER CASE...
args = argv();
for folder = {'lib', 'mips/lib', 'mp-opt-model/lib', 'mptest/lib'}
    addpath(fullfile(args{1}, folder{1}));
end
warning('off', 'all');
for name = args(2:end)'
    mpc = loadcase(name{1});
    if isfield(mpc, 'dcline')
        mpc = toggle_dcline(mpc, 'on');
    end
    flows = {};
    for limits = 0:1
        try
            result = runpf(mpc, mpoption('verbose', 0, 'out.all', 0, 'pf.enforce_q_lims', limits));
            flows{end + 1} = struct('converged', result.success == 1, 'bus', result.bus(:, [1 8 9]));
        catch
            flows{end + 1} = struct('converged', false);
        end
    end
    printf('%s\n', jsonencode(flows));
end
