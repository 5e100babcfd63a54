! The Fortran module, with the handles of `use mpi`. Its lesson has those of `use mpi_f08`.
program module_test
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env
  use loopcast
  use mpi
  implicit none

  type, bind(C) :: body
    real(c_float) :: x, mass
    integer(c_int) :: id, hits
  end type

  type(loopcast_runtime) :: runtime
  character(400) :: message
  integer :: rank, ranks, stat, failures = 0, checks = 0

  runtime = loopcast_runtime(MPI_COMM_WORLD, stat=stat, errmsg=message)
  call expect_error("before MPI_Init")
  call MPI_Init(stat)
  runtime = loopcast_runtime(MPI_COMM_WORLD, [character(20) :: "spred=1"], stat, message)
  call expect_error("did you mean 'spread'")
  runtime = loopcast_runtime(MPI_COMM_WORLD, options=[character(20) :: "spread=1", "float_mode=strict"])
  rank = runtime%rank()
  ranks = runtime%size()

  call whole_arrays()
  call kinds()
  call structs_and_globals()
  call spread_arrays()
  call views()
  call scalapack()
  call errors()
  call halves()

  call expect(index(runtime%profile(), "mark") > 0, "the profile")
  call expect(index(runtime%decisions(), "mark") > 0, "the decisions")
  call MPI_Finalize(stat)
  call runtime%free()
  print "(i0, a, i0, a)", checks, " checks, of which ", failures, " failed"
  if (failures > 0) error stop

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    checks = checks + 1
    if (holds) return
    failures = failures + 1
    write (error_unit, "(2a)") "wrong: ", what
  end subroutine

  subroutine expect_error(words)
    character(*), intent(in) :: words
    call expect(stat == loopcast_bad_input .and. index(message, words) > 0, "'"//words//"' in: "//trim(message))
    message = ""
  end subroutine

  type(loopcast_nest) function marker()
    marker = runtime%add_nest("void mark(int nx, int ny, double u[ny][nx]) {"// &
                              "for (int y = 0; y < ny; y++) for (int x = 0; x < nx; x++) u[y][x] += 100 * y + x; }")
  end function

  pure function marks(nx, ny)
    integer, intent(in) :: nx, ny
    real(real64) :: marks(nx, ny)
    integer :: x, y
    marks = reshape([((100*y + x, x=0, nx - 1), y=0, ny - 1)], [nx, ny])
  end function

  subroutine whole_arrays()
    type(loopcast_nest) :: mark, total
    real(real64) :: first(7, 9), large(20, 30), sum
    real(real64), allocatable :: second(:, :)
    type(loopcast_statistics) :: figures
    mark = marker()
    first = 0
    allocate (second(-3:3, 9), source=1.0_real64)
    call mark%run(7, 9_int64, first)
    call mark%run(7, 9, second)
    call expect(all(first == marks(7, 9)) .and. all(second == marks(7, 9) + 1), "two arrays of one shape")
    figures = mark%statistics()
    call expect(ranks == 1 .eqv. figures%bytes_received == 0, "the ranks share the work")
    call expect(index(mark%explain(), "mark") == 1, "the plan")
    call expect(index(mark%explain("html"), "<svg") > 0, "its page")
    large = 0
    call mark%run(7, 9, large(2:14:2, 30:22:-1))
    call expect(all(large(2:14:2, 30:22:-1) == marks(7, 9)) .and. count(large /= 0) == 62, "a section")

    total = runtime%add_nest("long total(int *n, const double *x, double *sum) {"// &
                             "for (int i = 0; i < *n; i++) *sum += x[i]; return 5000000000; }")
    sum = 0.5
    call total%run(63, first, sum)
    call expect(sum == 25389.5_real64, "a literal and a variable for pointers")
    call total%get_result(sum)
    call expect(sum == 5e9_real64, "the returned value")
    call mark%free()
    call total%free()
  end subroutine

  subroutine kinds()
    type(loopcast_nest) :: nest
    integer(int8) :: bytes(5)
    integer(int16) :: shorts(2, 2, 2, 2, 2, 2, 5)
    real(real32) :: floats(5)
    complex(real64) :: waves(5)
    logical :: flags(5)
    logical(c_bool) :: small_flags(5)
    type(body) :: bodies(5)
    integer :: i
    nest = runtime%add_nest("typedef struct { float x, mass; int id, hits; } Body;"// &
                            "void all(int n, unsigned char b[n], short s[n][2][2][2][2][2][2], float f[n], float by,"// &
                            "double _Complex w[n], double _Complex z, const int on[n], _Bool seen[n], Body p[n]) {"// &
                            "for (int i = 0; i < n; i++) { b[i] /= 2; s[i][1][0][0][0][0][0] = i; f[i] *= by;"// &
                            "w[i] *= z; seen[i] = on[i]; p[i].x += p[i].mass; p[i].hits = p[i].id * SCALE; } }", &
                            macros=["SCALE=3"])
    bytes = -2
    shorts = -1
    floats = 1.5
    waves = (1, 2)
    flags = [(mod(i, 2) == 0, i=1, 5)]
    small_flags = .true.
    bodies = [(body(1, i, i, 0), i=1, 5)]
    call nest%run(5, bytes, shorts, floats, 2.0, waves, (0.0_real64, 1.0_real64), flags, small_flags, bodies)
    call expect(all(bytes == 127), "unsigned bytes")
    call expect(all(shorts(1, 1, 1, 1, 1, 2, :) == [0, 1, 2, 3, 4]) .and. count(shorts >= 0) == 5, "seven dimensions")
    call expect(all(floats == 3) .and. all(waves == (-2, 1)), "reals and complex numbers")
    call expect(all(logical(small_flags) .eqv. flags), "logicals")
    call expect(all(bodies%x == [2, 3, 4, 5, 6]) .and. all(bodies%hits == [3, 6, 9, 12, 15]), "a derived type")
    call nest%free()
  end subroutine

  subroutine structs_and_globals()
    type(loopcast_nest) :: nest
    type(loopcast_members) :: rod
    real(real64), target :: heat(6), source(6), rate
    type(loopcast_array) :: spread
    integer, target :: calls
    integer :: steps
    nest = runtime%add_nest("struct Rod { int n, steps; double *heat; }; double rate, *source; int calls;"// &
                            "void warm(struct Rod *r) { calls++; r->steps += 2;"// &
                            "for (int i = 0; i < r->n; i++) r->heat[i] += rate * source[i]; }")
    heat = 1
    source = [1, 2, 3, 4, 5, 6]
    calls = 10
    call nest%bind("rate", 0.5_real64)
    call nest%bind("source", source)
    call nest%bind("calls", calls, shared=.true.)
    call loopcast_set_member(rod, "n", 6)
    call loopcast_set_member(rod, "steps", 1)
    call loopcast_set_member(rod, "heat", heat)
    call nest%run(rod)
    call nest%run(rod)
    steps = 0
    call loopcast_get_member(rod, "steps", steps)
    call expect(all(heat == 1 + source) .and. steps == 5 .and. calls == 12, "a struct and globals")
    rate = 0
    call nest%bind("rate", rate, shared=.true.)
    rate = 1
    spread = runtime%array([6])
    call loopcast_scatter(spread, source, root=0)
    call nest%bind("source", spread)
    call loopcast_free(spread)
    call nest%run(rod)
    call expect(all(heat == 1 + 2*source), "a shared global that is only read, and an array that is freed")
    call loopcast_free(rod)
    call nest%free()
  end subroutine

  subroutine spread_arrays()
    type(loopcast_nest) :: mark
    type(loopcast_array) :: u, dealt
    type(loopcast_layout) :: layout
    type(loopcast_box), allocatable :: boxes(:)
    real(real64), pointer :: part(:, :)
    real(real32), pointer :: wrong(:, :)
    real(real64) :: whole(11, 13), value
    integer :: held, k
    mark = marker()
    u = runtime%array([11, 13])
    call mark%prepare(11, 13, u)
    call mark%run(11, 13, u)
    call loopcast_get(u, [4, 2], value)
    call expect(value == 103, "an element")
    call expect(all(loopcast_shape(u) == [11, 13]), "the shape")

    layout = loopcast_block_cyclic_layout([11, 13], grid=[ranks, 1], block=[2, 13])
    dealt = runtime%array_in_layout(layout, mold=value)
    call loopcast_save(u, "marks.npy")
    call loopcast_load(dealt, "marks.npy")
    call loopcast_local_boxes(dealt, boxes)
    whole = marks(11, 13)
    held = 0
    part => null()
    do k = 1, size(boxes)
      call loopcast_point(boxes(k), part)
      call expect(all(part == whole(lbound(part, 1):ubound(part, 1), lbound(part, 2):ubound(part, 2))), "a box")
      call expect(mod((lbound(part, 1) - 1)/2, ranks) == rank, "its rank")
      part = -part
      held = held + size(part)
    end do
    call expect(held == 13*count([(mod(shiftr(k, 1), ranks) == rank, k=0, 10)]), "the elements of a rank")
    wrong => null()
    call loopcast_point(boxes(1), wrong, stat, message)
    call expect_error("type and kind")

    call loopcast_redistribute(dealt, u)
    call loopcast_set(u, [1, 1], 7.0_real64)
    call loopcast_gather(u, whole, root=0)
    if (rank == 0) call expect(whole(1, 1) == 7 .and. count(whole == -marks(11, 13)) == 142, "the gathered array")
    call loopcast_scatter(u, 2*marks(11, 13), root=ranks - 1)
    call loopcast_get(u, [11, 13], value)
    call expect(value == 2420, "the scattered array")
    call layout%free()
    call loopcast_free(u)
    call loopcast_free(dealt)
    call mark%free()
  end subroutine

  subroutine views()
    type(loopcast_nest) :: mark
    type(loopcast_layout) :: layout
    type(loopcast_array) :: view
    real(real64), allocatable, target :: own(:, :)
    real(real64) :: whole(4*ranks, 5)
    mark = marker()
    layout = loopcast_box_layout([4*ranks, 5], [4*rank + 1, 1], [4, 5], ghosts=[2, 1])
    call expect(all(layout%stored_shape(rank) == [8, 7]), "the stored shape")
    allocate (own(-1:6, 0:6), source=0.0_real64)
    view = runtime%view(own, layout)
    call mark%run(4*ranks, 5, view)
    whole = marks(4*ranks, 5)
    call expect(all(own(1:4, 1:5) == whole(4*rank + 1:4*rank + 4, :)), "a view with ghosts")
    call loopcast_free(view)

    own = 0
    call layout%take_section([1, 3], [4*ranks, 2])
    view = runtime%view(own, layout)
    call mark%run(4*ranks, 2, view)
    call expect(all(own(1:4, 3:4) == whole(4*rank + 1:4*rank + 4, 1:2)) .and. all(own(1:4, 1:2) == 0), "its section")
    call loopcast_free(view)

    view = runtime%view(own(:, :merge(5, 6, rank == ranks - 1)), layout, stat=stat, errmsg=message)
    call expect_error("storage of the shape (8, 7), but the data has (8, 6)")
    view = runtime%view(own(::2, :), layout, stat=stat, errmsg=message)
    call expect_error("contiguous")
    call layout%free()
    call mark%free()
  end subroutine

  subroutine scalapack()
    type(loopcast_nest) :: mark
    type(loopcast_layout) :: layout
    type(loopcast_array) :: view
    real(real64), target :: own(3, 2)
    real(real64) :: whole(3*ranks, 2), value
    mark = marker()
    layout = loopcast_scalapack_layout([1, 0, 3*ranks, 2, 3, 2, 0, 0, 3], ranks, 1, "R")
    own = 0
    view = runtime%view(own, layout)
    call mark%run(2, 3*ranks, view)
    call loopcast_get(view, [3, 2], value)
    call expect(own(3, 2) == 300*rank + 201 .and. value == 201, "an element of a ScaLAPACK matrix")
    call expect(all(loopcast_shape(view) == shape(whole)), "its shape")
    call loopcast_gather(view, whole, root=0)
    if (rank == 0) call expect(all(whole == transpose(marks(2, 3*ranks))), "all of it")
    call loopcast_free(view)
    call layout%free()
    call mark%free()
  end subroutine

  subroutine errors()
    type(loopcast_nest) :: mark, none
    type(loopcast_array) :: unmade
    real(real64) :: u(3, 4)
    real(real32) :: narrow(3, 4)
    real(real128) :: wide(3, 4)
    mark = marker()
    u = 0
    narrow = 0
    wide = 0
    call mark%run(4, 3, u, stat=stat, errmsg=message)
    call expect_error("[4][3]")
    call mark%run(3, 4, narrow, stat=stat, errmsg=message)
    call expect_error("float")
    call mark%run(3, 4, stat=stat, errmsg=message)
    call expect_error("takes 3 arguments")
    if (rank == ranks - 1) call mark%run(3, 4, wide, stat=stat, errmsg=message)
    if (rank /= ranks - 1) call mark%run(3, 4, u, stat=stat, errmsg=message)
    call expect_error("'u' cannot be passed")
    call mark%run(3, 4, unmade, stat=stat, errmsg=message)
    call expect_error("has not been made")
    none = runtime%add_nest_file("absent.c", stat=stat, errmsg=message)
    call expect_error("absent.c: cannot read it")
    call none%run(stat=stat, errmsg=message)
    call expect_error("has not been made")
    message = "kept"
    call mark%run(3, 4, u, stat=stat, errmsg=message)
    call expect(stat == 0 .and. message == "kept" .and. all(u == marks(3, 4)), "a call after the errors")
    call mark%free()
  end subroutine

  subroutine halves()
    type(loopcast_runtime) :: own
    integer :: half
    call MPI_Comm_split(MPI_COMM_WORLD, mod(rank, 2), rank, half, stat)
    own = loopcast_runtime(half)
    call expect(own%rank() == rank/2 .and. own%size() == (ranks + 1 - mod(rank, 2))/2, "another communicator")
    call own%free()
  end subroutine

end program
