#!/usr/bin/env bash
# Runs the gateway under qemu: arm.sh armhf|arm64 [pytest arguments]. `make test-arm` prepares for it.
# It needs Debian's mmdebstrap and qemu-user-static, and takes packages from this machine's own apt sources.
set -euo pipefail
arch=$1
shift
work=$PWD/build/$arch
case $arch in
  armhf) qemu=qemu-arm-static cpu=cortex-a7 triplet=arm-linux-gnueabihf backends=(numpy) ;;
  arm64) qemu=qemu-aarch64-static cpu=cortex-a72 triplet=aarch64-linux-gnu backends=(numpy onnx tflite) ;;
esac
for tool in mmdebstrap "$qemu"; do
  command -v "$tool" >/dev/null || { echo "Run: apt-get install mmdebstrap qemu-user-static" >&2; exit 1; }
done

if [[ ! -x $work/python ]]; then
  rm -rf "$work" && mkdir -p "$work"
  sources=${APT_SOURCES:-/etc/apt/sources.list.d/debian.sources}
  [[ -e $sources ]] || sources=/etc/apt/sources.list
  mmdebstrap --quiet --variant=extract --arch="$arch" \
    --include=python3-numpy,python3-cryptography,python3-hypothesis,python3-jsonschema,libstdc++6 \
    bookworm "$work/root" "$sources"
  rm -rf "${work:?}/root/dev"  # qemu would prefer it to the host's, and it has no terminals
  wheels=(click paho-mqtt tomlkit pytest tzdata)
  [[ $arch == armhf ]] || wheels+=(numpy onnxruntime ai-edge-litert)
  "${HOST_PYTHON:-python3}" -m pip install --quiet --constraint constraints.txt --target "$work/wheels" --no-compile \
    --python-version 3.11 --only-binary :all: \
    --platform=manylinux_2_{17,26,27,28}_aarch64 --platform manylinux2014_aarch64 "${wheels[@]}"
  # onnxruntime reads the processor's description, and crashes on the host's. This one is a Raspberry Pi 4's.
  mkdir -p "$work/root/proc" "$work/root/sys/devices/system/cpu"
  printf '%s\t: %s\n' processor 0 Features "fp asimd" "CPU implementer" 0x41 "CPU architecture" 8 \
    "CPU variant" 0x0 "CPU part" 0xd08 "CPU revision" 3 > "$work/root/proc/cpuinfo"
  echo 0 | tee "$work"/root/sys/devices/system/cpu/{possible,present,online} >/dev/null
  # -0 makes this script sys.executable, so the processes that tests start are emulated too.
  cat > "$work/python" <<SCRIPT
#!/bin/sh
export PYTHONHOME="$work/root/usr" PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}$work/wheels:$PWD" OPENBLAS_NUM_THREADS=1
export LD_LIBRARY_PATH="$work/root/usr/lib/$triplet/blas:$work/root/usr/lib/$triplet/lapack:$work/root/usr/lib/$triplet:$work/root/lib/$triplet"
exec $qemu -cpu $cpu -L "$work/root" -0 "$work/python" "$work/root/usr/bin/python3.11" "\$@"
SCRIPT
  chmod +x "$work/python"
fi

"$work/python" -m tests.platforms.forecasts check "${backends[@]}"
HEATCAST_TEST_DEADLINE_S=900 "$work/python" -m pytest -q "$@"
