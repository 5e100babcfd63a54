/* Lesson 5: the same from plain C, with a scalar result that reaches every rank. */

#include <loopcast/loopcast.h>
#include <stdio.h>
#include <stdlib.h>

static const char* const source =
    "void dot(int n, double *result, const double x[n], const double y[n]) {\n"
    "  *result = 0;\n"
    "  for (int i = 0; i < n; i++) *result += x[i] * y[i];\n"
    "}\n";

/* All ranks get the same status, so all leave together. */
static void check(loopcast_status status) {
  if (status == LOOPCAST_OK) return;
  fprintf(stderr, "%s\n", loopcast_last_error());
  MPI_Finalize();
  exit(status);
}

static void set_to_index(void* element, const int64_t* index, void* context) {
  (void)context;
  *(double*)element = (double)index[0];
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  loopcast_runtime* runtime = NULL;
  loopcast_nest* dot = NULL;
  check(loopcast_runtime_create(MPI_COMM_WORLD, NULL, &runtime));
  check(loopcast_add_nest(runtime, source, NULL, &dot));

  /* x is loopcast's array, and y is a view of the application's memory. */
  enum { share = 1000 };
  const int64_t count = share;
  const int64_t first = count * rank;
  const int64_t n = count * ranks;
  loopcast_array* x = NULL;
  check(loopcast_array_create(runtime, LOOPCAST_DOUBLE, 1, &n, &x));
  check(loopcast_array_for_each_local(x, set_to_index, NULL));

  double mine[share];
  for (int i = 0; i < share; ++i) mine[i] = 2;
  loopcast_layout* layout = NULL;
  loopcast_array* y = NULL;
  check(loopcast_layout_box(1, &n, &first, &count, &layout));
  check(loopcast_const_view_create(runtime, LOOPCAST_DOUBLE, mine, layout, &y));

  double result = 0;
  const loopcast_argument arguments[] = {loopcast_pass_integer(n), loopcast_pass_variable(LOOPCAST_DOUBLE, &result),
                                         loopcast_pass_array(x), loopcast_pass_array(y)};
  check(loopcast_call(dot, 4, arguments));
  printf("rank %d has the result %.0f\n", rank, result);

  loopcast_array_free(y);
  loopcast_layout_free(layout);
  loopcast_array_free(x);
  loopcast_nest_free(dot);
  loopcast_runtime_free(runtime);
  MPI_Finalize();
  return result == (double)(n * (n - 1)) ? 0 : 1;
}
