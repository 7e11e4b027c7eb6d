"""Finding the cluster as kubectl does: from kubeconfig files, or else from inside a pod."""

import os
from pathlib import Path

from kubernetes_asyncio.client import ApiClient, Configuration
from kubernetes_asyncio.config import load_incluster_config
from kubernetes_asyncio.config.kube_config import KubeConfigLoader, KubeConfigMerger


async def new_client() -> ApiClient:
    configuration = Configuration()
    # From 3.13 on, Python refuses some clusters' certificates that kubectl accepts.
    configuration.disable_strict_ssl_verification = True
    listed = os.environ.get("KUBECONFIG") or "~/.kube/config"
    paths = [Path(each).expanduser() for each in listed.split(os.pathsep) if each]
    if files := [str(path) for path in paths if path.exists() and path.read_bytes().strip()]:
        merged = KubeConfigMerger(os.pathsep.join(files))
        # For kubectl the first file that names a context wins, and for this client the last.
        contexts = (each.get("current-context") for each in merged.config_files.values())
        context = next(filter(None, contexts), None)
        loader = KubeConfigLoader(merged.config, active_context=context, config_base_path=None)
        await loader.load_and_set(configuration)
    elif "KUBERNETES_SERVICE_HOST" in os.environ:
        load_incluster_config(configuration)
    else:
        raise FileNotFoundError(f"there is no kubeconfig at {listed}, and this is not a pod")
    # A token's file may end with a line break, which no header can hold.
    configuration.api_key = {key: text.strip() for key, text in configuration.api_key.items()}
    return ApiClient(configuration)
