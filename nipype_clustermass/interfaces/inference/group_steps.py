"""The permutation and robust tests as steps of the group workflow: whole, or in shards."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...errors import InputError
from ...io.results.null_file import StoredNull, merge_shards, write_null
from ...io.scratch import read_scratch
from ...stats.resampling.families import Family
from ..base import InputFile, Inputs, InputSpec, Interface
from ..rules import RuledInterface
from ..specs import StudyInputs, shared_study
from .permutation_cluster import ShuffleInputs, permute
from .resampling import GroupTestInputs, GroupTestOutputs, write_group_test
from .robust_cluster import RobustOutputs, draw_robust, write_robust_test


class PermuteStudyInputs(StudyInputs, ShuffleInputs):
    pass


class RobustStudyInputs(StudyInputs, GroupTestInputs):
    pass


class ShardInputs(InputSpec):
    shard = traits.Int(mandatory=True, desc="which shard, counted from 0")
    n_shards = traits.Int(mandatory=True, desc="how many the draws are split into")

    def resolved(self) -> Inputs:
        inputs = super().resolved()
        if not 0 <= inputs.shard < inputs.n_shards:
            raise InputError(f"shard must be from 0 to {inputs.n_shards - 1}; got {inputs.shard}.")
        return inputs


class PermutationShardInputs(PermuteStudyInputs, ShardInputs):
    pass


class RobustShardInputs(RobustStudyInputs, ShardInputs):
    pass


class ShardOutputs(TraitedSpec):
    null_file = File(exists=True, desc="this shard's part of the null distribution")


class MergeShardsInputs(InputSpec):
    null_files = InputMultiObject(InputFile(), mandatory=True, desc="every shard of one test")
    family_file = InputFile(desc="from GatherFamily, for FWE across contrasts")
    place = traits.Int(desc="this contrast's place in that family")


class PermuteStudy(RuledInterface):
    """Run all of PermutationCluster's shuffles."""

    input_spec = PermuteStudyInputs
    output_spec = GroupTestOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        return write_group_test(folder, permute(shared_study(inputs), inputs)[0])


class RobustStudy(RuledInterface):
    """Run all of RobustCluster's draws."""

    input_spec = RobustStudyInputs
    output_spec = RobustOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        return write_robust_test(folder, draw_robust(shared_study(inputs), inputs)[0])


class PermutationShard(RuledInterface):
    """Run one share of PermutationCluster's shuffles."""

    input_spec = PermutationShardInputs
    output_spec = ShardOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        stored, _ = permute(shared_study(inputs), inputs, inputs.shard, inputs.n_shards)
        return _write_shard(folder, stored, inputs.shard)


class RobustShard(RuledInterface):
    """Run one share of RobustCluster's draws."""

    input_spec = RobustShardInputs
    output_spec = ShardOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        stored, _ = draw_robust(shared_study(inputs), inputs, inputs.shard, inputs.n_shards)
        return _write_shard(folder, stored, inputs.shard)


class MergeShards(Interface):
    """Join the shards of a permutation test."""

    input_spec = MergeShardsInputs
    output_spec = GroupTestOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        return write_group_test(folder, merge_shards(inputs.null_files), _family(inputs))


class MergeRobustShards(Interface):
    """Join the shards of a robust test."""

    input_spec = MergeShardsInputs
    output_spec = RobustOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        return write_robust_test(folder, merge_shards(inputs.null_files), _family(inputs))


def _write_shard(folder: Path, stored: StoredNull, shard: int) -> dict[str, Any]:
    return {"null_file": write_null(folder / f"shard-{shard}_null.npz", stored)}


def _family(inputs: Inputs) -> tuple[Family, int] | None:
    return None if inputs.family_file is None else (read_scratch(inputs.family_file), inputs.place)
