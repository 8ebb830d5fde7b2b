"""HDFS and YARN from Hadoop's minicluster, in one JVM on loopback.

`python minicluster.py FOLDER` writes FOLDER/conf, a site's settings, and runs until it is killed.
"""

import sys
import time
from pathlib import Path

import pyspark
from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

JARS = Path(__file__).parents[2] / ".jars" / "hadoop"
SPARK_JARS = Path(pyspark.__path__[0], "jars")
SETTINGS = {
    "dfs.replication": 1,
    "dfs.datanode.hostname": "127.0.0.1",
    "yarn.nodemanager.resource.memory-mb": 65536,  # only booked, never used
    "yarn.minicluster.yarn.nodemanager.resource.memory-mb": 65536,
    "yarn.nodemanager.resource.cpu-vcores": 64,
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": 100,
    "yarn.scheduler.capacity.maximum-am-resource-percent": 1,
    "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": 200,
    "yarn.nodemanager.disk-health-checker.enable": "false",
    # Or the minicluster would switch off YARN's default checks of physical and virtual memory.
    "yarn.minicluster.control-resource-monitoring": "true",
    "yarn.nodemanager.env-whitelist": "JAVA_HOME,PATH,LANG",
}


def serve(folder):
    classpath = [*JARS.glob("*.jar"), *SPARK_JARS.glob("*.jar")]
    options = ["-Xmx1g", "-XX:TieredStopAtLevel=1", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
    options += ["-Djdk.lang.Process.launchMechanism=VFORK"]  # it runs chmod for every file
    options += [f"-Dtest.build.data={folder}/data", f"-Dhadoop.log.dir={folder}/logs"]
    port = launch_gateway(
        classpath=":".join(map(str, classpath)),
        javaopts=options,
        die_on_exit=True,
        cwd=folder,
        redirect_stdout=sys.stdout,
        redirect_stderr=sys.stderr,
    )
    java = JavaGateway(gateway_parameters=GatewayParameters(port=port)).jvm
    hadoop = java.org.apache.hadoop
    conf = hadoop.yarn.conf.YarnConfiguration()
    for key, value in SETTINGS.items():
        conf.set(key, str(value))
    hadoop.hdfs.MiniDFSCluster.Builder(conf).numDataNodes(1).build().waitActive()
    yarn = hadoop.yarn.server.MiniYARNCluster("yarn", 1, 1, 1)
    yarn.init(conf)
    yarn.start()
    assert yarn.waitForNodeManagersToConnect(120_000)

    (folder / "conf").mkdir()
    site = java.java.io.FileOutputStream(str(folder / "conf" / "core-site.xml"))
    yarn.getConfig().unset("net.topology.node.switch.mapping.impl")  # a class of the tests' own
    yarn.getConfig().writeXml(site)
    site.close()
    (folder / "conf" / "yarn-site.xml").symlink_to("core-site.xml")
    (folder / "url").write_text(conf.get("fs.defaultFS"))
    (folder / "ready").touch()  # a file of its own, since a new file is empty for a moment
    while True:
        time.sleep(60)


if __name__ == "__main__":
    serve(Path(sys.argv[1]).resolve())
