// Lesson 8: the application writes its own checkpoint in parallel HDF5, and restarts on another number of ranks.
//   mpiexec -n 3 lesson_08_checkpoint write FILE
//   mpiexec -n 2 lesson_08_checkpoint restart FILE

#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <iostream>
#include <loopcast/loopcast.hpp>
#include <string>

namespace {

constexpr int n = 600;
constexpr int steps = 40;  // before the checkpoint, and again after it
constexpr double rate = 0.2;

hid_t checked(hid_t result) {
  if (result < 0) MPI_Abort(MPI_COMM_WORLD, 1);  // HDF5 has printed the cause
  return result;
}

using Pair = std::array<hsize_t, 2>;

Pair pair_of(std::int64_t first, std::int64_t second) {
  return {static_cast<hsize_t>(first), static_cast<hsize_t>(second)};
}

/// Collective. Each rank's boxes go straight between the array's own memory and the file.
void transfer(hid_t dataset, loopcast::AnyArray& array, bool writes) {
  const std::vector<loopcast::LocalBox> boxes = array.local_boxes();
  // All ranks must make as many collective calls, so one with fewer boxes then selects nothing.
  int turns = static_cast<int>(boxes.size());
  MPI_Allreduce(MPI_IN_PLACE, &turns, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
  const hid_t together = checked(H5Pcreate(H5P_DATASET_XFER));
  checked(H5Pset_dxpl_mpio(together, H5FD_MPIO_COLLECTIVE));
  for (std::size_t turn = 0; turn < static_cast<std::size_t>(turns); ++turn) {
    double nothing = 0;
    const loopcast::LocalBox box =
        turn < boxes.size() ? boxes[turn] : loopcast::LocalBox{{0, 0}, {0, 0}, {1, 1}, &nothing, {}};
    const Pair count = pair_of(box.count[0], box.count[1]);
    // In memory, a row is longer than the box by its ghosts and padding.
    const hid_t memory = checked(H5Screate_simple(2, pair_of(box.count[0], box.strides[0]).data(), nullptr));
    const hid_t file = checked(H5Dget_space(dataset));
    checked(H5Sselect_hyperslab(memory, H5S_SELECT_SET, pair_of(0, 0).data(), nullptr, count.data(), nullptr));
    checked(H5Sselect_hyperslab(file, H5S_SELECT_SET, pair_of(box.first[0], box.first[1]).data(), nullptr, count.data(),
                                nullptr));
    checked(writes ? H5Dwrite(dataset, H5T_NATIVE_DOUBLE, memory, file, together, box.data)
                   : H5Dread(dataset, H5T_NATIVE_DOUBLE, memory, file, together, box.data));
    H5Sclose(file);
    H5Sclose(memory);
  }
  H5Pclose(together);
}

void checkpoint(const char* path, loopcast::AnyArray& array, bool writes) {
  const hid_t access = checked(H5Pcreate(H5P_FILE_ACCESS));
  checked(H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL));
  const hid_t file =
      checked(writes ? H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access) : H5Fopen(path, H5F_ACC_RDONLY, access));
  const hid_t whole = checked(H5Screate_simple(2, pair_of(n, n).data(), nullptr));
  const hid_t dataset =
      checked(writes ? H5Dcreate2(file, "plate", H5T_NATIVE_DOUBLE, whole, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT)
                     : H5Dopen2(file, "plate", H5P_DEFAULT));
  transfer(dataset, array, writes);
  H5Dclose(dataset);
  H5Sclose(whole);
  checked(H5Fclose(file));
  H5Pclose(access);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3 || (argv[1] != std::string("write") && argv[1] != std::string("restart"))) {
    std::cerr << "usage: " << argv[0] << " write|restart FILE\n";
    return 2;
  }
  const bool writes = argv[1] == std::string("write");
  MPI_Init(&argc, &argv);
  const loopcast::Runtime runtime(MPI_COMM_WORLD);
  const loopcast::Nest cool = runtime.add_nest(R"(
    void cool(int steps, int n, double rate, double u[n][n]) {
      double next[n][n];
      for (int t = 0; t < steps; t++) {
        for (int y = 1; y < n - 1; y++)
          for (int x = 1; x < n - 1; x++)
            next[y][x] = u[y][x] + rate * (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1] - 4 * u[y][x]);
        for (int y = 1; y < n - 1; y++)
          for (int x = 1; x < n - 1; x++) u[y][x] = next[y][x];
      }
    })");
  loopcast::Array<double> plate(runtime, {n, n});
  cool.prepare({steps, n, rate, plate});  // so the values go straight to where the nest needs them

  // This mode keeps its form, and only fades.
  const double angle = std::acos(-1.0) / (n - 1);
  const auto mode = [&](std::int64_t y, std::int64_t x) { return std::sin(5 * angle * y) * std::sin(9 * angle * x); };
  if (writes) plate.fill(mode);
  if (!writes) checkpoint(argv[2], plate, false);
  cool(steps, n, rate, plate);
  if (writes) checkpoint(argv[2], plate, true);

  const double fading = 1 - (2 * rate * (2 - std::cos(5 * angle) - std::cos(9 * angle)));
  const double faded = std::pow(fading, writes ? steps : 2 * steps);
  double error = 0;
  plate.for_each_local([&](double value, std::int64_t y, std::int64_t x) {
    error = std::max(error, std::isnan(value) ? 1 : std::abs(value - (faded * mode(y, x))));
  });
  std::cout << "rank " << runtime.rank() << " is off by " << error << '\n';
  MPI_Finalize();
  return error < 1e-11 ? 0 : 1;
}
