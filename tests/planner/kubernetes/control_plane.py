"""A real Kubernetes control plane on 127.0.0.1: etcd, the API server and the scheduler.

It has no kubelet and no controllers. So nothing runs, and the tests make the nodes, the ReplicaSets
and the pods themselves.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import pytest
import urllib3

PROGRAMS = "etcd", "kube-apiserver", "kube-scheduler", "kubectl", "openssl"
PATIENCE, PAUSE = 120, 0.02
"""The seconds after which a wait is given up, and between two looks."""
HOSTNAME = "kubernetes.io/hostname"
GROUPS = {
    "Pod": "api/v1",
    **dict.fromkeys(["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet"], "apis/apps/v1"),
    "CronJob": "apis/batch/v1",
    "HorizontalPodAutoscaler": "apis/autoscaling/v2",
}
"""The path of each kind of object that lives in a namespace."""


def program(name):
    """A program's path. The kubectl beside the API server is preferred, since it is its match."""
    beside = Path(shutil.which("kube-apiserver") or "").parent
    return shutil.which(name, path=os.pathsep.join([str(beside), os.environ["PATH"]]))


def wait_for(look, what):
    """Call ``look`` until it returns something true, and return that."""
    deadline = time.monotonic() + PATIENCE
    while not (found := look()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(PAUSE)
    return found


def free_ports(number):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(number)
        ]
        return [server.getsockname()[1] for server in servers]


@contextmanager
def control_plane(folder):
    """Start the three servers with their files in a folder, and yield a client of them."""
    missing = [name for name in PROGRAMS if not program(name)]
    if missing and not os.environ.get("SBP_GYM_NEEDS_EVERYTHING"):
        pytest.skip(f"not installed: {', '.join(missing)}")
    store, peers, port = free_ports(3)
    store, peers = (f"http://127.0.0.1:{one}" for one in (store, peers))
    api = Api(folder, port)
    with ExitStack() as stack:

        def start(name, *flags):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            server = subprocess.Popen(
                [program(name), *flags], cwd=folder, env=api.environment, stdout=log, stderr=log
            )
            stack.enter_context(server)
            stack.callback(server.kill)
            api.servers[name] = server

        start(
            "etcd",
            *("--data-dir=etcd", f"--listen-client-urls={store}", f"--listen-peer-urls={peers}"),
            *(f"--advertise-client-urls={store}", f"--initial-advertise-peer-urls={peers}"),
            f"--initial-cluster=default={peers}",
        )
        start(
            "kube-apiserver",
            *(f"--etcd-servers={store}", f"--secure-port={port}", "--bind-address=127.0.0.1"),
            *("--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--tls-cert-file=cert.pem", "--tls-private-key-file=key.pem"),
            *("--service-account-key-file=key.pem", "--service-account-signing-key-file=key.pem"),
            *("--service-account-issuer=https://127.0.0.1", "--token-auth-file=tokens.csv"),
            "--service-cluster-ip-range=10.0.0.0/24",
            "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition",
        )
        stack.callback(api.http.clear)
        wait_for(api.is_ready, "the API server")
        start("kube-scheduler", "--kubeconfig=config", "--leader-elect=false", "--secure-port=0")
        yield api


class Api:
    """A client of the API server on a port. It writes the server's keys into a folder."""

    def __init__(self, folder, port):
        self.folder, self.url, self.servers = folder, f"https://127.0.0.1:{port}", {}
        # No kubeconfig or proxy of the user's may lead these programs to another cluster.
        self.environment = {"HOME": str(folder), "KUBECONFIG": str(folder / "config")}
        token, self.serials = secrets.token_hex(), count()
        certificate = (
            "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
        )
        command = [program("openssl"), *certificate.split(), "-addext=subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        (folder / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
        cluster = {"server": self.url, "certificate-authority": "cert.pem"}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        (folder / "config").write_text(json.dumps(config))
        headers = {"Authorization": f"Bearer {token}"}
        self.http = urllib3.PoolManager(
            ca_certs=folder / "cert.pem", headers=headers, retries=False
        )

    def is_ready(self):
        for name, server in self.servers.items():
            assert server.poll() is None, (self.folder / f"{name}.log").read_text()
        try:
            return self.http.request("GET", f"{self.url}/readyz").status == 200
        except urllib3.exceptions.HTTPError:
            time.sleep(10 * PAUSE)
            return False

    def call(self, method, path, body=None):
        reply = self.http.request(method, f"{self.url}/{path}", json=body)
        assert reply.status < 300, reply.data
        return reply.json()

    def kubectl(self, *arguments):
        command = [program("kubectl"), *map(str, arguments)]
        run = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr

    def shell(self, script):
        """Run a script that may call kubectl, and return the errors that it prints."""
        environment = self.environment | {"PATH": str(Path(program("kubectl")).parent)}
        options = {"env": environment, "capture_output": True, "text": True, "check": True}
        return subprocess.run(["/bin/sh", "-c", script], **options).stderr

    def patch(self, document):
        """Send the request that ``kubectl patch`` would, which is slow to start."""
        kind, metadata = document["kind"], document["metadata"]
        path = self.path(kind, f"{metadata['namespace']}/{metadata['name']}")
        path = path.replace(GROUPS[kind], f"apis/{document['apiVersion']}")
        headers = {**self.http.headers, "Content-Type": "application/strategic-merge-patch+json"}
        reply = self.http.request("PATCH", f"{self.url}/{path}", json=document, headers=headers)
        assert reply.status < 300, reply.data

    def path(self, kind, full_name):
        """The path of "namespace/name", or of the kind's objects in "namespace/"."""
        namespace, name = full_name.split("/")
        return f"{GROUPS[kind]}/namespaces/{namespace}/{kind.lower()}s/{name}".rstrip("/")

    def get(self, kind, full_name):
        return self.call("GET", self.path(kind, full_name))

    def create(self, kind, full_name, spec, **metadata):
        namespace, name = full_name.split("/")
        body = {"metadata": {"name": name, **metadata}, "spec": spec}
        return self.call("POST", self.path(kind, f"{namespace}/"), body)

    def clear(self, namespaces):
        """Delete every node, and leave these namespaces there and empty."""
        self.call("DELETE", "api/v1/nodes")
        existing = {
            one["metadata"]["name"] for one in self.call("GET", "api/v1/namespaces")["items"]
        }
        for namespace in namespaces:
            if namespace not in existing:
                self.call("POST", "api/v1/namespaces", {"metadata": {"name": namespace}})
            for kind in GROUPS:
                self.call("DELETE", self.path(kind, f"{namespace}/"), {"gracePeriodSeconds": 0})

    def add_nodes(self, number, size):
        """Make nodes of a size in cores and bytes, and return their names.

        It returns only once the scheduler knows of them. No name is used twice, so that it cannot
        count an earlier test's pods on them.
        """
        names = [f"node-{next(self.serials)}" for _ in range(number)]
        amounts = {**{resource: str(amount) for resource, amount in size.items()}, "pods": "110"}
        for name in names:
            node = {
                "metadata": {"name": name, "labels": {HOSTNAME: name}},
                "status": {"capacity": amounts, "allocatable": amounts},
            }
            self.call("POST", "api/v1/nodes", node)
        self.probe(names[-1])
        return names

    def remove_pod(self, full_name, node):
        """Delete a pod, and return only once the scheduler has seen it leave its node."""
        self.call("DELETE", self.path("Pod", full_name), {"gracePeriodSeconds": 0})
        self.probe(node, without=full_name)

    def probe(self, node, without="default/nothing"):
        """Wait until a pod that requests nothing is bound to a node, where a named pod is not."""
        namespace, absent = without.split("/")
        rule = {"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {"pod": absent}}}
        nothing = {"requests": {"cpu": "0", "memory": "0"}}
        spec = {
            "containers": [{"name": "probe", "image": "none", "resources": nothing}],
            "nodeSelector": {HOSTNAME: node},
            "affinity": {
                "podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [rule]}
            },
        }
        name = f"{namespace}/probe-{next(self.serials)}"
        self.create("Pod", name, spec)
        wait_for(lambda: self.get("Pod", name)["spec"].get("nodeName"), name)

    def node_of(self, full_name):
        """Wait for the scheduler's decision on a pod. Return its node, or None if it is pending."""

        def decided():
            pod = self.get("Pod", full_name)
            return pod if pod["status"].get("conditions") else None

        return wait_for(decided, full_name)["spec"].get("nodeName")
