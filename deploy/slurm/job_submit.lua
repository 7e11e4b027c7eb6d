-- Opts the batch jobs of whole partitions or QOS in to a FairOBD queue.
-- Put it beside slurm.conf, and set JobSubmitPlugins=lua there.

local QUEUE = "batch"
local WAIT = 24 * 3600 -- In seconds. Slurm starts a job by itself after this long.
local PAUSE = false
local PARTITIONS = { flexible = true }
local QOS = { flexible = true }

local function default_partition(partitions)
    for name, partition in pairs(partitions) do
        if partition.flag_default == 1 then
            return name
        end
    end
end

local function is_opted_in(job, partitions)
    if QOS[job.qos or job.default_qos or ""] then
        return true
    end
    -- A job that may run in several partitions waits only if all of them are listed.
    local names = job.partition or default_partition(partitions) or ""
    for name in names:gmatch("[^,]+") do
        if not PARTITIONS[name] then
            return false
        end
    end
    return names ~= ""
end

-- No gate would let these go early, or someone is waiting at a terminal.
local function cannot_wait(job)
    local is_heterogeneous = job.het_job_offset and job.het_job_offset ~= slurm.NO_VAL
    return is_heterogeneous or not job.script or job.script == ""
end

function slurm_job_submit(job, partitions, user)
    local has_a_begin = job.begin_time and job.begin_time ~= 0
    if has_a_begin or cannot_wait(job) or not is_opted_in(job, partitions) then
        return slurm.SUCCESS
    end
    local comment = job.comment or ""
    if not (" " .. comment):find("%sfairobd:") then
        local mark = "fairobd:" .. QUEUE .. (PAUSE and ":pause" or "")
        job.comment = comment == "" and mark or comment .. " " .. mark
    end
    job.begin_time = os.time() + WAIT
    return slurm.SUCCESS
end

function slurm_job_modify(change, job, partitions, user)
    return slurm.SUCCESS
end

return slurm.SUCCESS
