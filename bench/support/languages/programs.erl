%% The programs of ractors.mjs. It reads lines of "PROGRAM COUNT", and answers each with the milliseconds that it took.
-module(programs).
-export([main/0]).

-define(IN_FLIGHT, 1000).
-define(RING, 10000).

main() ->
    case io:fread("", "~a ~d") of
        {ok, [Program, Count]} ->
            %% A process of its own starts each run with an empty heap and mailbox.
            {_, Monitor} = spawn_monitor(fun() -> exit({took, run(Program, Count)}) end),
            receive {'DOWN', Monitor, _, _, Reason} -> {took, Ms} = Reason end,
            io:format("~f~n", [Ms]),
            main();
        eof ->
            halt()
    end.

timed(Work) ->
    {Micros, ok} = timer:tc(Work),
    Micros / 1000.

run(pingPong, Count) ->
    Asker = self(),
    Answerer = spawn_link(fun() -> answer(Asker) end),
    0 = ask(Answerer, -1, 1),
    timed(fun() -> Count = ask(Answerer, 0, Count), ok end);
run(spawn, Count) ->
    timed(fun() -> Count = waves(Count div ?IN_FLIGHT, 0), ok end);
run(ring, Count) ->
    First = lists:foldl(fun(_, Next) -> spawn(fun() -> relay(Next) end) end, self(), lists:seq(2, ?RING)),
    ?RING = laps(First, 0, ?RING),
    Ms = timed(fun() -> Count = laps(First, 0, Count), ok end),
    First ! stop,
    receive stop -> Ms end;
run(skynet, Size) ->
    Sum = Size * (Size - 1) div 2,
    Root = self(),
    timed(fun() -> spawn(fun() -> skynet(Root, 0, Size) end), Sum = collect(1, 0), ok end).

answer(Asker) ->
    receive Ball -> Asker ! Ball + 1 end,
    answer(Asker).

ask(_, Ball, 0) ->
    Ball;
ask(Answerer, Ball, Left) ->
    Answerer ! Ball,
    receive Back -> ask(Answerer, Back, Left - 1) end.

waves(0, Sum) ->
    Sum;
waves(Left, Sum) ->
    Parent = self(),
    repeat(?IN_FLIGHT, fun() -> Parent ! 1 end),
    waves(Left - 1, collect(?IN_FLIGHT, Sum)).

repeat(0, _) ->
    ok;
repeat(Left, Body) ->
    spawn(Body),
    repeat(Left - 1, Body).

collect(0, Sum) -> Sum;
collect(Left, Sum) -> receive Part -> collect(Left - 1, Sum + Part) end.

relay(Next) ->
    receive
        stop -> Next ! stop;
        Hops -> Next ! Hops + 1, relay(Next)
    end.

laps(_, Hops, Count) when Hops >= Count ->
    Hops;
laps(First, Hops, Count) ->
    First ! Hops + 1,
    receive Back -> laps(First, Back, Count) end.

skynet(Parent, First, 1) ->
    Parent ! First;
skynet(Parent, First, Size) ->
    Part = Size div 10,
    Self = self(),
    _ = [spawn(fun() -> skynet(Self, First + I * Part, Part) end) || I <- [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]],
    Parent ! collect(10, 0).
